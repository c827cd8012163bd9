// Reads a test file's TAP output. A file passes only if it ran to its end, asserted something and skipped nothing.

/** The lines of each failure: the tests that enclose it, the assertion, and tap's diagnosis. */
function failuresIn (stdout) {
  const lines = []
  let enclosing = []
  let inFailure = false
  for (const line of stdout.split('\n')) {
    const indent = line.search(/\S/)
    const text = line.trim()
    if (inFailure && !/^(not ok |ok |# Subtest|1\.\.\d)/.test(text)) {
      lines.push(line)
      inFailure = text !== '...'
      continue
    }
    inFailure = text.startsWith('not ok ')
    if (inFailure) lines.push(...enclosing.splice(0), line)
    if (/^(ok |# Subtest)/.test(text)) enclosing = enclosing.filter((outer) => outer.search(/\S/) < indent)
    if (text.startsWith('# Subtest')) enclosing.push(line)
  }
  return lines
}

export function judge ({ stdout, stderr, status, seconds }) {
  const totals = stdout.match(/^# \{ total: .*/gm)?.at(-1) ?? ''
  const count = (kind) => Number(new RegExp(`${kind}: (\\d+)`).exec(totals)?.[1] ?? 0)
  const passed = count('pass')
  const skipped = count('skip') + count('todo')
  let failed = count('fail') + skipped
  const details = failuresIn(stdout)

  if (skipped > 0) details.push(`${skipped} skipped, which counts as failed`)
  if (failed === 0 && (status !== 0 || passed === 0)) {
    failed = 1
    const lastLines = stdout.trimEnd().split('\n').slice(-20)
    details.push(...lastLines, `ended with ${status} after ${passed} counted assertions`)
  }
  if (stderr !== '') details.push(stderr.trimEnd())
  return { passed, failed, seconds, details }
}

export function describe ({ name, passed, failed, seconds, details }) {
  const verdict = failed === 0 ? 'ok  ' : 'FAIL'
  const heading = `${verdict} ${seconds.toFixed(1).padStart(6)} s ${String(passed).padStart(5)}  ${name}`
  return [heading, ...details].join('\n')
}
