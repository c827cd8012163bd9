// Real Redis deployments: one server, a Cluster, and a master and replica under sentinels. Each has `servers` (all that
// hold data), `masters()`, and `address`, from which test/support/recipe.mjs makes a client.
import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { eventually } from './helpers.mjs'
import { freePort, startRedis } from './redis.mjs'

export const PASSWORD = 'hunter2-secret'

/** Instances connect as a user with no more commands than the deployment page asks for. */
const COMMANDS = readFileSync(new URL('../../docs/deployment.md', import.meta.url), 'utf8').match(/^ *\+[a-z].*$/gm)
  .join(' ').replaceAll('\\', '')
const USER = `user app on >${PASSWORD} ~* &* ${COMMANDS}`
const REPLICATION = ['repl-diskless-sync-delay 0']
const PATIENCE = 60_000

/** A server with an `admin` client, which reconnects quickly and waits for it however long it is away. */
async function startNode (t, config = [], args = []) {
  const server = await startRedis(t, { config, args })
  server.admin = server.client({ retryStrategy: () => 20, maxRetriesPerRequest: null })
  return server
}

const several = (count, start) => Promise.all(Array.from({ length: count }, start))
const isMaster = async ({ admin }) => (await admin.role())[0] === 'master'
const inSync = async ({ admin }) => (await admin.info('replication')).includes('master_link_status:up')

/** Starts a stopped server without the snapshot that replication may have left on its disk. */
export async function startEmpty (server) {
  rmSync(join(server.folder, 'dump.rdb'), { force: true })
  await server.start()
}

export async function startServer (t) {
  const server = await startNode(t, [USER])
  return { servers: [server], masters: async () => [server], address: { kind: 'server', ports: [server.port] } }
}

/** Three masters, and with `replica` one for the first of them. */
export async function startCluster (t, { replica = false, nodeTimeout = PATIENCE } = {}) {
  const servers = await several(replica ? 4 : 3, async () => {
    const busPort = await freePort()
    const config = ['cluster-enabled yes', `cluster-port ${busPort}`, `cluster-node-timeout ${nodeTimeout}`]
    return Object.assign(await startNode(t, [USER, ...REPLICATION, ...config]), { busPort })
  })
  const ranges = [[0, 5460], [5461, 10922], [10923, 16383]]
  for (const [index, { admin }] of servers.entries()) {
    await admin.cluster('SET-CONFIG-EPOCH', index + 1)
    if (index < 3) await admin.cluster('ADDSLOTSRANGE', ...ranges[index])
  }
  for (const [index, { admin }] of servers.entries()) {
    for (const { port, busPort } of servers.slice(0, index)) await admin.cluster('MEET', '127.0.0.1', port, busPort)
  }
  const agreed = (test) => eventually(async () => {
    return (await Promise.all(servers.map(({ admin }) => test(admin)))).every(Boolean)
  }, PATIENCE)
  await agreed(async (admin) => (await admin.cluster('INFO')).includes('cluster_state:ok'))
  if (replica) {
    await servers[3].admin.cluster('REPLICATE', await servers[0].admin.cluster('MYID'))
    await eventually(() => inSync(servers[3]), PATIENCE)
    await agreed(async (admin) => (await admin.cluster('NODES')).includes('slave'))
  }
  return {
    servers,
    masters: async () => servers.slice(0, 3),
    address: { kind: 'cluster', ports: servers.map(({ port }) => port) }
  }
}

export async function startSentinel (t, { count = 1, downAfter = PATIENCE } = {}) {
  const first = await startNode(t, [USER, ...REPLICATION])
  const second = await startNode(t, [USER, ...REPLICATION, `replicaof 127.0.0.1 ${first.port}`])
  const servers = [first, second]
  await eventually(() => inSync(second), PATIENCE)
  const config = [
    `sentinel monitor main 127.0.0.1 ${first.port} 1`,
    `sentinel down-after-milliseconds main ${downAfter}`,
    'sentinel failover-timeout main 5000'
  ]
  const sentinels = await several(count, () => startNode(t, config, ['--sentinel']))
  const [{ admin }] = sentinels
  const master = async () => {
    const [, port] = await admin.call('SENTINEL', 'get-master-addr-by-name', 'main')
    return servers.find((server) => server.port === Number(port))
  }
  await eventually(async () => (await admin.call('SENTINEL', 'replicas', 'main')).flat().includes('ok'), PATIENCE)
  return {
    servers,
    sentinels,
    masters: async () => [await master()],
    address: { kind: 'sentinel', ports: sentinels.map(({ port }) => port) },
    /** Promotes the replica while the master lives on. */
    async failover () {
      const old = await master()
      await eventually(() => admin.call('SENTINEL', 'failover', 'main').catch(() => false), PATIENCE)
      await eventually(async () => await master() !== old && await isMaster(await master()), PATIENCE)
      // The sentinel would do this itself, but only after several seconds.
      await old.admin.replicaof('127.0.0.1', (await master()).port)
      await eventually(async () => (await admin.call('SENTINEL', 'master', 'main')).includes('master'), PATIENCE)
    }
  }
}
