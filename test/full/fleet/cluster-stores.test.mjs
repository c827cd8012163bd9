import t from 'tap'
import { dependents } from '../../fleet/suite/dependents.mjs'
import { instanceOn, keyChange } from '../../fleet/suite/stores.mjs'
import { versions } from '../../fleet/suite/versions.mjs'
import { startCluster } from '../../support/deployments.mjs'
import { Fleet } from '../../support/fleet.mjs'
import { eventually } from '../../support/helpers.mjs'

const fleet = new Fleet(await startCluster(t))
for (const part of [versions, dependents]) await t.test(part.name, (t) => part(t, fleet))

for (const pass of ['hold', 'release']) {
  await t.test(`an old value is not copied between shards while one lags in the pass "${pass}"`, async (t) => {
    const [app, worker] = [await instanceOn(t, fleet), await instanceOn(t, fleet)]
    const [users, teams, source] = [await app.open('users'), await app.open('teams'), await worker.open('users')]
    const ids = Array.from({ length: 30 }, (_, index) => `team-${index}`)
    for (const id of ids) await teams.put(id, 'old', [users, '1'])
    const [{ port: lagging }] = fleet.servers
    const stall = worker.network.stall(({ port, text }) => port === lagging && text.includes(`\r\n${pass}\r\n`))
    const clearing = source.clear(keyChange('1'))
    await eventually(async () => stall.caught() && (await teams.values(...ids)).includes(undefined))

    const copies = ids.map((id) => `copy-of-${id}`)
    const loads = await Promise.all(copies.map((id) => teams.load(id, [users, '1'])))
    const old = (await teams.values(...ids)).find((value) => value !== undefined)
    await Promise.all(loads.map((finish) => finish(old ?? 'new')))
    stall.release()
    await clearing
    t.notOk((await teams.values(...ids, ...copies)).includes('old'))
  })
}
