import { eventually } from '../../support/helpers.mjs'

/** Breaks an instance's connections to the servers that `rule` picks, and each new one. Returns what ends that. */
export async function disconnect ({ network, skipped }, rule = () => true) {
  const outage = network.stall((chunk) => {
    if (rule(chunk)) setImmediate(() => network.cut(rule))
    return rule(chunk)
  })
  network.cut(rule)
  await eventually(skipped)
  return outage.release
}
