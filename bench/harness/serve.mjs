// A worker's main module: runs the calls that the benchmark sends.
const loading = import(`../workers/${process.argv[2]}.mjs`)

process.on('disconnect', () => process.exit())
process.on('message', async ({ serial, method, args }) => {
  try {
    process.send({ serial, result: await (await loading)[method](...args) })
  } catch (error) {
    process.send({ serial, error: String(error?.stack ?? error) })
  }
})
