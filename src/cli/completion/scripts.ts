// Each script asks the installed command at every Tab, so one that was saved to a file never goes stale. The answer is
// "files", "folders", or "words" and then a line of WORD<tab>DESCRIPTION for each.

const bash = `_selectcast() {
  local kind word _
  COMPREPLY=()
  {
    read -r kind
    while read -r word _; do COMPREPLY+=("$word"); done
  } < <(selectcast completion bash -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
  case $kind in
    files) compopt -o default ;;
    folders) compopt -o dirnames ;;
  esac
}
complete -F _selectcast selectcast`;

const zsh = `#compdef selectcast
_selectcast() {
  local -a lines
  lines=("\${(@f)$(selectcast completion zsh -- "\${(@)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)}")
  compset -P 1 '--*='
  case $lines[1] in
    files) _files ;;
    folders) _files -/ ;;
    words)
      lines=("\${(@)\${(@)lines[2,-1]%$'\\t'}/$'\\t'/:}")
      _describe selectcast lines
      ;;
  esac
}
if [[ $funcstack[1] == _selectcast ]]; then _selectcast; else compdef _selectcast selectcast; fi`;

const fish = `function __selectcast
    set -l typed (commandline -ct)
    set -l lines (selectcast completion fish -- (commandline -opc)[2..] "$typed" 2>/dev/null)
    set -l flag (string match -r -- '^--[^=]+=' "$typed")
    set -l value (string replace -r -- '^--[^=]+=' '' "$typed")
    switch "$lines[1]"
        case files
            set lines (__fish_complete_path "$value")
        case folders
            set lines (__fish_complete_directories "$value")
        case '*'
            set lines $lines[2..]
    end
    string join \\n -- "$flag"$lines
end
complete -c selectcast -f -a '(__selectcast)'`;

export const SCRIPTS = { bash, zsh, fish };
export type Shell = keyof typeof SCRIPTS;
