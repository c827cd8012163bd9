// Each fault begins, lasts for `pause()` if it is of a kind that lasts, and ends. It gets one server and one instance.
import { PASSWORD, startEmpty } from '../test/support/deployments.mjs'

async function stall ({ network }, pause, rule) {
  const held = network.stall(rule)
  await pause()
  return held
}

export const FAULTS = {
  async 'Redis frozen' ({ server, pause }) {
    server.freeze()
    await pause()
    server.thaw()
  },
  async 'Redis restarted empty' ({ server, pause }) {
    await server.stop()
    await pause()
    await startEmpty(server)
  },
  async 'out of memory' ({ server: { admin }, pause }) {
    await admin.config('SET', 'maxmemory', 1)
    await pause()
    await admin.config('SET', 'maxmemory', 0)
  },
  async 'password refused' ({ server: { admin }, pause }) {
    await admin.pipeline().acl('SETUSER', 'app', 'resetpass').client('KILL', 'USER', 'app').exec()
    await pause()
    await admin.acl('SETUSER', 'app', `>${PASSWORD}`)
  },
  async 'keys evicted' ({ server: { admin } }) {
    for (const key of await admin.keys('*')) if (Math.random() < 0.3) admin.del(key)
    await admin.ping()
  },
  'scripts flushed': ({ server }) => server.admin.script('FLUSH'),
  'subscriptions killed': ({ server }) => server.admin.client('KILL', 'TYPE', 'pubsub'),
  async 'subscription black-holed' ({ instance, pause }) {
    const held = await stall(instance, pause, ({ subscriber }) => subscriber)
    instance.network.cut(({ subscriber }) => subscriber)
    held.discard()
  },
  async 'commands run late' ({ instance, pause }) {
    (await stall(instance, pause, ({ toRedis, subscriber }) => toRedis && !subscriber)).release()
  },
  async 'answers come late' ({ instance, pause }) {
    (await stall(instance, pause, ({ toRedis, subscriber }) => !toRedis && !subscriber)).release()
  },
  async 'instance paused' ({ instance, pause }) {
    instance.child.kill('SIGSTOP')
    await pause()
    instance.child.kill('SIGCONT')
  },
  'instance killed': ({ instance }) => instance.replace()
}
