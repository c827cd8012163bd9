import neostandard from 'neostandard'
import local from './test/support/lint-rules.mjs'

const FASTIFY = ['fastify', 'fastify-plugin', '@fastify', 'awilix']

/** A line may pass 120 columns for the sake of one URL, or of one regular expression that is all it holds. */
const UNBREAKABLE = /https?:\/\/\S{60}|^\s*(const \w+ = )?\/[^/*].*\/[a-z]*,?$/

/** Imports run one way. For each folder of lib/: the folders that it may import, and the packages that it may not. */
const FOLDERS = {
  util: { uses: [], avoids: [...FASTIFY, 'ioredis'] },
  data: { uses: ['util'], avoids: [...FASTIFY, 'ioredis'] },
  layers: { uses: ['data', 'util'], avoids: FASTIFY },
  postgres: { uses: ['data', 'util'], avoids: [...FASTIFY, 'ioredis', 'pg'] },
  cache: { uses: ['data', 'util'], avoids: [...FASTIFY, 'ioredis'] },
  http: { uses: ['cache', 'data', 'util'], avoids: ['ioredis'] },
  plugin: { uses: ['http', 'cache', 'data', 'util'], avoids: ['ioredis'] },
  compat: { uses: ['layers', 'cache', 'data', 'util'], avoids: FASTIFY },
  testing: { uses: ['cache', 'data', 'util'], avoids: [...FASTIFY, 'ioredis'] }
}

function importRule ([folder, { uses, avoids }]) {
  const others = Object.keys(FOLDERS).filter((other) => other !== folder && !uses.includes(other))
  const patterns = [
    { regex: `^(\\.\\./)+((${others.join('|')})/|assemble\\.js$)`, message: `lib/${folder} may not use this part.` },
    { regex: `^(${avoids.join('|')})(/|$)`, message: `lib/${folder} may not use this package.` }
  ]
  return { files: [`lib/${folder}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } }
}

export default [
  ...neostandard({ ts: true, filesTs: ['**/*.mts'], ignores: ['dist', '.tap', 'coverage', '**/node_modules'] }),
  { files: ['lib/**', 'types/fastify.ts'], rules: { '@typescript-eslint/no-explicit-any': 'error' } },
  { files: ['lib/**/*.{ts,mts}'], plugins: { local }, rules: { 'local/no-import-circles': 'error' } },
  { rules: { '@stylistic/max-len': ['error', { code: 120, ignorePattern: UNBREAKABLE.source }] } },
  ...Object.entries(FOLDERS).map(importRule)
]
