// The public API is a promise. After adding to it, record that with `npx vitest run test/api/surface -u`; a line that
// goes or changes in the snapshot breaks somebody's program.
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { COMMANDS } from '../../src/cli/catalog.js';
import { PROJECT } from '../support/processes.js';

/** Each export's declaration and, since they are part of the promise too, those of the types that it mentions. */
function declarationsOf(entry) {
  const program = ts.createProgram([entry], { module: ts.ModuleKind.NodeNext, noLib: true, types: [] });
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const resolved = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)));
  const symbols = new Set(exported.map(resolved));
  const texts = [];
  for (const symbol of symbols) {
    for (const node of symbol.declarations ?? []) {
      const file = node.getSourceFile();
      if (file.fileName.includes('node_modules') || !ts.isSourceFile(node.parent)) continue;
      texts.push(printer.printNode(ts.EmitHint.Unspecified, node, file).replace(/^(export )?(declare )?/, ''));
      const visit = (child) => {
        const mentioned = ts.isIdentifier(child) && checker.getSymbolAtLocation(child);
        if (mentioned) symbols.add(resolved(mentioned));
        ts.forEachChild(child, visit);
      };
      visit(node);
    }
  }
  return [
    `exports: ${exported
      .map(({ name }) => name)
      .sort()
      .join('\n  ')}`,
    ...texts.sort(),
    '',
  ].join('\n');
}

function synopsesOf(commands, prefix = '') {
  return commands.flatMap(({ name, commands: inner, positionals = {}, flags }) => {
    if (inner) return synopsesOf(inner, `${name} `);
    const shown = ([word, { takes, required }]) =>
      `${word}${{ nothing: '', one: '=', many: '=…' }[takes]}${required ? ' (required)' : ''}`;
    const parameters = [
      ...Object.entries(positionals).map(shown),
      ...Object.entries(flags)
        .map((flag) => `--${shown(flag)}`)
        .sort(),
    ];
    return [prefix + name, ...parameters].join('\n  ');
  });
}

test('the library is as recorded', async () => {
  await expect(declarationsOf(join(PROJECT, 'dist/index.d.ts'))).toMatchFileSnapshot('surface/library.txt');
});

test('the commands are as recorded', async () => {
  await expect([...synopsesOf(COMMANDS).sort(), ''].join('\n')).toMatchFileSnapshot('surface/commands.txt');
});
