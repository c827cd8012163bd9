import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { atStop } from './processes.mjs'

/** A loopback proxy before Redis. It holds each reply for `delay` ms, and refuses everyone from `cut` to `mend`. */
export async function openProxy (redis, delay = 0) {
  const sockets = new Set()
  let open = true
  const server = createServer({ noDelay: true }, (client) => {
    if (!open) return client.destroy()
    const upstream = connect({ host: '127.0.0.1', port: redis.port, noDelay: true })
    for (const [socket, other] of [[client, upstream], [upstream, client]]) {
      sockets.add(socket.on('error', () => {}).on('close', () => other.destroy()))
    }
    client.pipe(upstream)
    if (delay === 0) upstream.pipe(client)
    else upstream.on('data', (chunk) => setTimeout(() => client.write(chunk), delay))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const cut = () => {
    open = false
    sockets.forEach((socket) => socket.destroy())
  }
  atStop(() => {
    cut()
    server.close()
  })
  return { url: `redis://127.0.0.1:${server.address().port}`, cut, mend: () => { open = true } }
}
