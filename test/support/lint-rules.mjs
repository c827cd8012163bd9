// The project's own ESLint rules.
import { existsSync, readFileSync, statSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'
import ts from 'typescript'

/** The source files that `text` names by relative paths, in imports and exports of values or of types. */
function importsIn (text, file) {
  return ts.preProcessFile(text).importedFiles
    .filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName, pos }) => ({ pos, target: resolve(dirname(file), fileName).replace(/\.(m?)js$/, '.$1ts') }))
    .filter(({ target }) => existsSync(target))
}

const known = new Map()

function targetsOf (file) {
  const { mtimeMs } = statSync(file)
  if (known.get(file)?.mtimeMs !== mtimeMs) {
    const targets = importsIn(readFileSync(file, 'utf8'), file).map(({ target }) => target)
    known.set(file, { mtimeMs, targets })
  }
  return known.get(file).targets
}

/** The shortest chain of imports from `start` to `goal`, if there is one. */
function chainOfImports (start, goal) {
  const chains = new Map([[start, [start]]])
  for (const [file, chain] of chains) {
    if (file === goal) return chain
    for (const target of targetsOf(file)) {
      if (!chains.has(target)) chains.set(target, [...chain, target])
    }
  }
}

const noImportCircles = {
  meta: { type: 'problem', schema: [], messages: { circle: 'This import closes a circle: {{chain}}' } },
  create: (context) => ({
    Program () {
      const { filename, sourceCode } = context
      for (const { pos, target } of importsIn(sourceCode.text, filename)) {
        const files = chainOfImports(target, filename)
        if (files === undefined) continue
        const chain = files.map((file) => relative(dirname(filename), file)).join(' -> ')
        context.report({ messageId: 'circle', loc: sourceCode.getLocFromIndex(pos), data: { chain } })
      }
    }
  })
}

export default { rules: { 'no-import-circles': noImportCircles } }
