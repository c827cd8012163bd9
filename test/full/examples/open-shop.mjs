// The example shop as a real process, on a free port.
import { fileURLToPath } from 'node:url'
import { eventually } from '../../support/helpers.mjs'
import { ask, launch } from '../../support/process.mjs'

export const SERVER = fileURLToPath(new URL('../../../examples/shop/server.mjs', import.meta.url))
export const ADMIN = { authorization: 'Bearer demo-token' }

export async function openShop (t, env) {
  const program = launch(process.execPath, [SERVER], { env: { PORT: '0', ...env } })
  t.teardown(() => { program.child.kill('SIGKILL') })
  await eventually(() => program.output.includes('Ctrl-C') || program.child.exitCode !== null, 120_000)
  const [, url] = /open at (\S+)/.exec(program.output) ?? []
  if (url === undefined) throw new Error(program.output)

  // As behind a load balancer: the host is part of a cached response's key.
  const get = (path, headers) => ask(url + path, { headers: { host: 'shop.example', ...headers } })
  const json = async (path, headers) => (await get(path, headers)).json
  return {
    program,
    url,
    get,
    put: (path, body, headers = ADMIN) => ask(url + path, { method: 'PUT', headers, json: body }),
    stop: (signal) => program.child.kill(signal) && program.ended,

    /** The name of user 1, wherever it is shown. */
    names: async () => [
      (await json('/users/1')).name,
      (await json('/admin/users/1', ADMIN)).name,
      (await json('/catalog'))[0].seller
    ],

    /** The price of product 1, wherever it is shown. */
    prices: async () => [
      (await json('/products/1')).cents,
      (await json('/products/1/price', { 'x-tenant': 'acme' })).cents,
      (await json('/products/1/price', { 'x-tenant': 'globex' })).cents,
      (await json('/catalog'))[0].cents
    ]
  }
}
