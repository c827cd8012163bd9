// Preloaded into a test's process. It keeps V8's counts for the built package only: NODE_V8_COVERAGE would also read
// the source map of every dependency, and write megabytes for each process.
const { randomUUID } = require('node:crypto')
const { writeFileSync } = require('node:fs')
const { Session } = require('node:inspector')
const { join } = require('node:path')
const { pathToFileURL } = require('node:url')
const { isMainThread } = require('node:worker_threads')

const BUILT = pathToFileURL(join(__dirname, '../../../dist/lib/')).href
const folder = process.env.ASC_COVERAGE_FOLDER

if (folder !== undefined && isMainThread) {
  const session = new Session()
  session.connect()
  session.post('Profiler.enable')
  session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true })
  // A session in the same thread answers at once, so this finishes before the process does.
  process.on('exit', () => session.post('Profiler.takePreciseCoverage', (error, coverage) => {
    if (error) throw error
    const result = coverage.result.filter(({ url }) => url.startsWith(BUILT))
    writeFileSync(join(folder, `${randomUUID()}.json`), JSON.stringify({ result }))
  }))
}
