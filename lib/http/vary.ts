import { hash } from 'node:crypto'
import type { FastifyReply, FastifyRequest } from 'fastify'

/** Whoever can read a shared layer must not find the values of these there. */
const MAY_BE_SECRET = /auth|cookie|token|key|secret|session|signature|password|credential|jwt|csrf|xsrf/

/** The names in a `Vary` header, as they are spelt there. */
export function namesIn (header: unknown): string[] {
  return header === undefined ? [] : String(header).split(',').map((name) => name.trim()).filter((name) => name !== '')
}

/** The names in a `Vary` header, as `request.headers` spells them. */
export function varyOf (header: unknown): string[] {
  return namesIn(header).map((name) => name.toLowerCase())
}

export function addVary (reply: FastifyReply, names: readonly string[]): void {
  if (names.length === 0) return
  const header = reply.getHeader('vary')
  const present = varyOf(header)
  const added = names.filter((name) => !present.includes(name.toLowerCase()))
  reply.header('vary', [...namesIn(header), ...added].join(', '))
}

/** What the request has for these headers, as text for a key. Part of the stored format. */
export function valuesOf ({ headers }: FastifyRequest, names: readonly string[]): string {
  if (names.length === 0) return ''
  return JSON.stringify(names.map((name) => {
    const value = Object.hasOwn(headers, name) ? headers[name] : undefined
    return value !== undefined && MAY_BE_SECRET.test(name) ? hash('sha256', String(value), 'base64url') : value
  }))
}
