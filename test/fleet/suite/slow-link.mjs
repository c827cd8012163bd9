import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { sleep } from '../../support/helpers.mjs'

/**
 * A TCP proxy before the port `target` on loopback. Each direction of a connection carries `bytesPerSecond` at most,
 * and takes `delay` milliseconds. All three can be changed on the result, whose `greetings` are each connection's first
 * bytes.
 */
export async function slowLink (t, target, { bytesPerSecond = Infinity, delay = 0 } = {}) {
  const link = { target, bytesPerSecond, delay, greetings: [] }
  const sockets = new Set()

  function carry (from, to) {
    let freeAt = 0
    let delivered = Promise.resolve()
    sockets.add(from)
    from.on('error', () => {}).on('close', () => to.destroy())
    from.on('data', (bytes) => {
      const travelled = sleep(link.delay)
      delivered = delivered.then(() => travelled).then(() => to.write(bytes))
      freeAt = Math.max(freeAt, performance.now() - 200) + 1000 * bytes.length / link.bytesPerSecond
      if (freeAt <= performance.now()) return
      from.pause()
      sleep(freeAt - performance.now()).then(() => from.resume())
    })
  }

  const proxy = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: link.target, host: '127.0.0.1', noDelay: true })
    near.once('data', (bytes) => link.greetings.push(bytes))
    carry(near, far)
    carry(far, near)
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => {
    proxy.close()
    for (const socket of sockets) socket.destroy()
  })
  return Object.assign(link, { port: proxy.address().port })
}
