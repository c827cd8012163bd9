// The two seeded models of test/cache, with another seed and for longer.
process.env.MODEL_SEED ??= '1'
process.env.MODEL_RUNS ??= '700'

await import('../../cache/model.test.mjs')
await import('../../cache/derived-model.test.mjs')
