// Compresses a kept body once. The bytes are those that @fastify/compress made, and its hook is skipped only where it
// is known what it would do.
//
// The hook goes by the payload, the content type, `Accept-Encoding`, and a few headers that turn it off. So each time
// that it compresses, this notes the type as one that it takes and the encoding that it chose for that very
// `Accept-Encoding`. Any request that differs in one of these goes to the hook, whose options are never read here.
import { finished, PassThrough, Readable } from 'node:stream'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { Deferred } from '../util/deferred.js'
import type { Compressed, Kept } from './body.js'
import { pause } from './handler.js'
import type { Done, PayloadHook } from './internals.js'
import { stateOf } from './request-state.js'

const ENCODINGS = new Set(['br', 'deflate', 'gzip', 'zstd'])

/** Clients choose `Accept-Encoding`, and may choose the type. Past this many of either, they are learnt anew. */
const MAX_LEARNT = 64
const MAX_LENGTH = 256

export class Compression {
  private readonly encodings = new Map<string | undefined, string>()
  private readonly types = new Set<unknown>()

  /** `exposed`: a later hook may look into the compressed payload, or change it. */
  constructor (private readonly compress: PayloadHook, private readonly exposed: boolean) {}

  /** Takes the place of `compress` among the route's hooks. */
  readonly hook: PayloadHook = (request, reply, payload, done) => {
    const kept = stateOf(request)?.kept
    if (kept?.lasts !== true || !kept.is(payload) || isTurnedOff(request, reply)) {
      return this.compress(request, reply, payload, done)
    }
    const form = this.formFor(reply, kept)
    if (form === undefined) return this.learn(reply, kept, payload, done)
    if (form.bytes !== undefined) return done(null, this.replay(reply, form, form.bytes))
    this.wait(reply, kept, form, payload, done)
  }

  private formFor (reply: FastifyReply, kept: Kept): Compressed | undefined {
    if (!this.types.has(reply.getHeader('content-type'))) return undefined
    return kept.compressed(this, this.encodings.get(acceptedBy(reply.request)))
  }

  /** Sets the headers that the hook would, and returns the kind of payload that it would. */
  private replay (reply: FastifyReply, { encoding, streamed }: Compressed, bytes: Buffer): Buffer | Readable {
    const vary = reply.getHeader('vary')
    if (vary === undefined) reply.header('vary', 'accept-encoding')
    else if (!variesByEncoding(vary)) reply.header('vary', `${Array.isArray(vary) ? vary.join(', ') : vary}, accept-encoding`)
    reply.header('content-encoding', encoding)
    if (this.exposed && streamed !== undefined) {
      reply.removeHeader('content-length')
      return Readable.from([Buffer.from(bytes)], { objectMode: false })
    }
    reply.header('content-length', String(bytes.length))
    return this.exposed ? Buffer.from(bytes) : bytes
  }

  /** Another request is compressing the same body. */
  private wait (reply: FastifyReply, kept: Kept, form: Compressed, payload: unknown, done: Done): void {
    pause(reply, form.streamed as Promise<void>, () => {
      if (form.bytes === undefined) this.learn(reply, kept, payload, done)
      else done(null, this.replay(reply, form, form.bytes))
    }, done)
  }

  private learn (reply: FastifyReply, kept: Kept, payload: unknown, done: Done): void {
    const { request, statusCode } = reply
    const type = reply.getHeader('content-type')
    this.compress(request, reply, payload, (error, result) => {
      const encoding = String(reply.getHeader('content-encoding'))
      // `onUnsupportedEncoding` may have put anything in the payload's place.
      const compressed = ENCODINGS.has(encoding) && reply.statusCode === statusCode && variesByEncoding(reply.getHeader('vary'))
      if (error != null || !compressed) return done(error, result)
      this.note(type, acceptedBy(request), encoding)
      done(null, kept.compressed(this, encoding) === undefined ? this.keep(kept, encoding, result) : result)
    })
  }

  private note (type: unknown, accepted: string | undefined, encoding: string): void {
    if (accepted === undefined || accepted.length > MAX_LENGTH) return
    if (this.types.size === MAX_LEARNT) this.types.clear()
    if (this.encodings.size === MAX_LEARNT) this.encodings.clear()
    this.types.add(type)
    this.encodings.set(accepted, encoding)
  }

  /** Returns the payload to go on with. */
  private keep (kept: Kept, encoding: string, result: unknown): unknown {
    if (isStream(result)) return this.keepStream(kept, encoding, result)
    if (!Buffer.isBuffer(result)) return result
    const form = { by: this, encoding, bytes: undefined, streamed: undefined }
    kept.expect(form)
    kept.complete(form, result)
    return result
  }

  /** Reads the stream at its own pace, so that a slow client holds up nobody else. */
  private keepStream (kept: Kept, encoding: string, source: Readable): Readable {
    const settled = new Deferred<void>()
    const form: Compressed = { by: this, encoding, bytes: undefined, streamed: settled.promise }
    const chunks: Buffer[] = []
    const copy = new PassThrough()
    kept.expect(form)
    source.on('data', (chunk: Buffer) => {
      chunks.push(Buffer.from(chunk))
      copy.write(chunk)
    })
    finished(source, (error) => {
      if (error != null) return copy.destroy(error)
      kept.complete(form, Buffer.concat(chunks))
      settled.resolve()
      copy.end()
    })
    // The stream has failed, or its client has given up on it. Those who wait compress for themselves.
    finished(copy, () => {
      if (form.bytes === undefined) kept.drop(form)
      settled.resolve()
      source.destroy()
    })
    return copy
  }
}

function isStream (payload: unknown): payload is Readable {
  return typeof (payload as Partial<Readable> | null | undefined)?.pipe === 'function'
}

function acceptedBy (request: FastifyRequest): string | undefined {
  return request.headers['accept-encoding'] as string | undefined
}

function isTurnedOff (request: FastifyRequest, reply: FastifyReply): boolean {
  if (request.headers['x-no-compression'] !== undefined || reply.statusCode === 206) return true
  return reply.hasHeader('content-encoding') || reply.hasHeader('content-range')
}

function variesByEncoding (vary: unknown): boolean {
  return String(vary).includes('accept-encoding')
}
