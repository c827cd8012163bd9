import neostandard from 'neostandard'

/** Imports run one way: plugin → http → cache ← layers. Only lib/assemble.ts and lib/compat/ see both sides. */
function mayNotImport (folder, folders, packages) {
  const patterns = [{ regex: `^(\\.\\./)+(${[...folders, 'assemble', 'index'].join('|')})(/|\\.js$)`, message: `lib/${folder} may not depend on this part.` }]
  if (packages.length > 0) patterns.push({ regex: `^(${packages.join('|')})(/|$)`, message: `lib/${folder} may not depend on this package.` })
  return { files: [`lib/${folder}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } }
}

const FASTIFY = ['fastify', 'fastify-plugin', '@fastify', 'awilix']

export default [
  ...neostandard({ ts: true, filesTs: ['**/*.mts'], ignores: ['dist', '.tap', 'coverage', '**/node_modules'] }),
  { files: ['lib/**', 'types/fastify.ts'], rules: { '@typescript-eslint/no-explicit-any': 'error' } },
  mayNotImport('cache', ['layers', 'plugin', 'http', 'compat', 'testing'], [...FASTIFY, 'ioredis']),
  mayNotImport('layers', ['plugin', 'http', 'compat', 'testing', 'cache/(engine|read|flights|handle|invalidator|tier|policy)'], FASTIFY),
  mayNotImport('http', ['layers', 'plugin', 'compat', 'testing'], ['ioredis']),
  mayNotImport('plugin', ['layers', 'compat', 'testing'], ['ioredis']),
  mayNotImport('compat', ['plugin', 'http', 'testing'], FASTIFY),
  mayNotImport('testing', ['plugin', 'http', 'compat', 'layers'], [...FASTIFY, 'ioredis'])
]
