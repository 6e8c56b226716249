// ESLint rules that keep imports pointing one way. Imports of types count, since they tie a reader to the other file too.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import ts from 'typescript';

/** The source file that a relative import names. */
function resolveImport(file, specifier) {
  return specifier.startsWith('.') ? join(dirname(file), specifier.replace(/\.js$/, '.ts')) : undefined;
}

const importsByFile = new Map();

function importsOf(file) {
  if (!importsByFile.has(file)) {
    const { importedFiles } = ts.preProcessFile(existsSync(file) ? readFileSync(file, 'utf8') : '');
    importsByFile.set(
      file,
      importedFiles.flatMap(({ fileName }) => resolveImport(file, fileName) ?? []),
    );
  }
  return importsByFile.get(file);
}

/** A shortest chain of imports from one file to another. */
function chainBetween(start, goal) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === goal) return chain;
    for (const next of importsOf(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

/** `check` is given each imported file, and gives a complaint or nothing. */
function importRule(check) {
  return {
    meta: { type: 'problem', schema: false },
    create(context) {
      const visit = ({ source }) => {
        const target = typeof source?.value === 'string' && resolveImport(context.filename, source.value);
        const message = target && check(context, target);
        if (message) context.report({ node: source, message });
      };
      return {
        ImportDeclaration: visit,
        ImportExpression: visit,
        ExportNamedDeclaration: visit,
        ExportAllDeclaration: visit,
      };
    },
  };
}

const downwards = importRule(({ cwd, filename, options: [{ layers, only }] }, target) => {
  const [from, to] = [filename, target].map((file) => relative(cwd, file).split(sep));
  const depth = from.findIndex((step, index) => step !== to[index]);
  const folder = from.slice(0, depth).join('/');
  const [part, other] = [from[depth], to[depth]];
  const [row, otherRow] = [part, other].map((each) => layers[folder]?.findIndex((parts) => parts.includes(each)) ?? -1);
  const isUpwards = row >= 0 && (otherRow >= 0 ? otherRow <= row : depth === 0);
  const isBarred = depth === 0 && only[part] && !only[part].includes(other);
  return (
    (isUpwards || isBarred) &&
    `${join(folder, part)} may not import ${join(folder, other)}: see LAYERS in eslint.config.js.`
  );
});

const noCircles = importRule(({ cwd, filename }, target) => {
  const chain = chainBetween(target, filename);
  return chain && `This import closes a circle: ${chain.map((file) => relative(cwd, file)).join(' → ')}.`;
});

export const importRules = { rules: { downwards, 'no-circles': noCircles } };
