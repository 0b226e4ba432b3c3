// Writes docs/api.md from the package's types and their doc comments. With --check it only compares.
import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';
import { main, root } from './setup/shell.mjs';

const entry = path.join(root, 'dist/index.d.ts');
const program = ts.createProgram([entry], {
  types: ['node'],
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.Node16,
});
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });

const oneLine = (text) => text.replace(/\s+/g, ' ').trim();
const code = (node) =>
  oneLine(printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())).replace(
    /^(export )?(declare )?|;$|;(?= \})/g,
    '',
  );
const commentOf = (node) => oneLine(ts.getTextOfJSDocComment(node.jsDoc?.at(-1).comment) ?? '');
const item = (node) => `- \`${code(node)}\`${commentOf(node) && `\\\n  ${commentOf(node)}`}\n`;
const isPublic = (member) =>
  !(member.name && ts.isPrivateIdentifier(member.name)) &&
  !(ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Private);
const isOurs = (node) => node.getSourceFile().fileName.startsWith(path.dirname(entry));

const exported = checker
  .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)))
  .map((symbol) => checker.getAliasedSymbol(symbol))
  .sort((a, b) => a.name.localeCompare(b.name, 'en'));

/** A base that is not exported has no section, so its members are listed here. */
function shapeOf(node) {
  const shape = { bases: [], members: node.members.filter(isPublic) };
  for (const base of node.heritageClauses?.flatMap(({ types }) => types) ?? []) {
    const symbol = checker.getTypeAtLocation(base).getSymbol();
    const hidden =
      !exported.includes(symbol) &&
      symbol?.declarations?.find((each) => isOurs(each) && each.members && each.name);
    const inherited = hidden ? shapeOf(hidden) : { bases: [`\`${code(base)}\``], members: [] };
    shape.bases.push(...inherited.bases);
    shape.members.push(...inherited.members);
  }
  return shape;
}

function section(node) {
  const { bases, members } = shapeOf(node);
  const about = [commentOf(node), bases.length > 0 && `It extends ${bases.join(', ')}.`]
    .filter(Boolean)
    .join(' ');
  return `### ${node.name.text}\n\n${about && `${about}\n\n`}${members.map(item).join('')}\n`;
}

const all = (isKind, describe) =>
  exported.flatMap(({ declarations }) => declarations.filter(isKind).map(describe)).join('');
const text = `# API reference

Made from the doc comments by \`npm run docs\`. Times are in milliseconds, and \`Abortable\` is \`{ signal?: AbortSignal }\`.

## Functions

${all(ts.isFunctionDeclaration, item)}
## Classes

${all(ts.isClassDeclaration, section)}## Interfaces

${all(ts.isInterfaceDeclaration, section)}## Other types

${all(ts.isTypeAliasDeclaration, item)}`;

await main(() => {
  const file = path.join(root, 'docs/api.md');
  if (!process.argv.includes('--check')) fs.writeFileSync(file, text);
  else if (fs.readFileSync(file, 'utf8') !== text)
    throw new Error('docs/api.md is out of date: run `npm run docs`');
});
