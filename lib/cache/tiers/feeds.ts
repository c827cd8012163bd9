import type { Feed } from '../../data/store.js'

/** Whether all invalidations up to `maxLag` ago are accounted for, for something last known to be valid at `asOf`. */
export function vouchedFor (feeds: readonly Feed[], asOf: number, time: number): boolean {
  for (let index = 0; index < feeds.length; index++) {
    const { heardAt, maxLag } = feeds[index] as Feed
    if (time - heardAt >= maxLag && time - asOf >= maxLag) return false
  }
  return true
}
