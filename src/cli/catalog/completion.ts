import { command } from '../command-line.js';
import { oneOf, repeated } from '../parameters.js';

export const completion = command({
  name: 'completion',
  summary: 'Print the script that makes a shell complete commands, flags and files',
  details:
    'Put "source <(selectcast completion bash)" in ~/.bashrc, the same with zsh after compinit in ~/.zshrc, or ' +
    '"selectcast completion fish | source" in ~/.config/fish/config.fish.',
  positionals: {
    shell: oneOf('bash, zsh or fish (else the one in SHELL)', ['bash', 'zsh', 'fish']),
    words: repeated('For the script itself: after "--", a command line whose last word is to be completed'),
  },
  flags: {},
  examples: ['completion', 'completion zsh'],
  run: async (values): Promise<number> => (await import('../commands/completion.js')).runCompletion(values),
});
