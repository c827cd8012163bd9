// What a log must say of an outage, on a machine of any speed. The subscription may fail a moment before the commands
// do, and a slow machine may meet a second outage on the way back, so neither order nor count is fixed.

export const BYPASSED = /Redis is passed over until it recovers/
export const RECOVERED = /Redis has recovered/
export const NOT_HEARD = /are not heard/
export const HEARD_AGAIN = /are heard again/
const QUEUED = /is queued/

export const matching = (lines, pattern) => lines.filter((line) => pattern.test(line))

/** The outage was logged, was not logged again while it lasted, and caused no other warning. */
export function assertOutageLogged (t, { warnings, infos }) {
  const outages = matching(warnings, BYPASSED).length
  const ends = matching(infos, RECOVERED).length + matching(warnings, NOT_HEARD).length
  t.ok(outages >= 1 && outages <= ends + 1, 'the log tells of an outage once', { warnings, infos })
  t.same(warnings.filter((line) => ![BYPASSED, NOT_HEARD, QUEUED].some((known) => known.test(line))), [])
}
