// Serves the page in public/, and the times and counters that it shows.
import { readFile } from 'node:fs/promises'

const FILES = [
  ['/', 'index.html', 'text/html'],
  ['/page.css', 'page.css', 'text/css'],
  ['/page.js', 'page.js', 'text/javascript']
]

export async function addLivePage (app) {
  app.addHook('onSend', (_request, reply, _payload, done) => {
    reply.header('server-timing', `total;dur=${reply.elapsedTime.toFixed(2)}`)
    done()
  })
  for (const [url, file, type] of FILES) {
    const content = await readFile(new URL(`public/${file}`, import.meta.url))
    app.get(url, (_, reply) => reply.type(`${type}; charset=utf-8`).send(content))
  }
  app.get('/stats', async () => app.asc.report())
}
