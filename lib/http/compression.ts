// Compresses a kept body once. The bytes are those that @fastify/compress made, and its hook is skipped only where it
// is known what it would do.
//
// The hook goes by the payload, the content type, `Accept-Encoding`, and a few headers that turn it off. So each time
// that it compresses, this notes the type as one that it takes and the encoding that it chose for that very
// `Accept-Encoding`. Any request that differs in one of these goes to the hook, whose options are never read here.
import { finished, PassThrough, Readable } from 'node:stream'
import type { FastifyRequest } from 'fastify'
import { Deferred } from '../util/deferred.js'
import { isStream, type Compressed, type Kept } from './body.js'
import { pause } from './handler.js'
import type { Done, PayloadHook } from './internals.js'
import type { ReplyHeaders } from './reply-headers.js'
import { stateOf, type RequestState } from './request-state.js'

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
    const state = stateOf(request)
    const kept = state?.kept
    const isKept = kept?.lasts === true && kept.is(payload)
    if (state === undefined || !isKept || isTurnedOff(state)) return this.compress(request, reply, payload, done)
    const form = this.formFor(state, kept)
    if (form === undefined) return this.learn(state, kept, payload, done)
    if (form.bytes !== undefined) return done(null, this.replay(state, form, form.bytes))
    this.wait(state, kept, form, payload, done)
  }

  private formFor ({ request, headers }: RequestState, kept: Kept): Compressed | undefined {
    if (!this.types.has(headers.contentType)) return undefined
    return kept.compressed(this, this.encodings.get(acceptedBy(request)))
  }

  /** Sets the headers that the hook would, and returns the kind of payload that it would. */
  private replay ({ reply, headers }: RequestState, form: Compressed, bytes: Buffer): Buffer | Readable {
    const { vary, fields } = headers
    fields.vary = withEncoding(vary)
    fields['content-encoding'] = form.encoding
    if (this.exposed && form.streamed !== undefined) {
      reply.removeHeader('content-length')
      return Readable.from([Buffer.from(bytes)], { objectMode: false })
    }
    fields['content-length'] = `${bytes.length}`
    return this.exposed ? Buffer.from(bytes) : bytes
  }

  /** Another request is compressing the same body. */
  private wait (state: RequestState, kept: Kept, form: Compressed, payload: unknown, done: Done): void {
    pause(state.reply, form.streamed as Promise<void>, () => {
      if (form.bytes === undefined) this.learn(state, kept, payload, done)
      else done(null, this.replay(state, form, form.bytes))
    }, done)
  }

  private learn ({ request, reply, headers }: RequestState, kept: Kept, payload: unknown, done: Done): void {
    const { statusCode } = reply
    const { contentType } = headers
    this.compress(request, reply, payload, (error, result) => {
      const encoding = String(headers.contentEncoding)
      // `onUnsupportedEncoding` may have put anything in the payload's place.
      const compressed = ENCODINGS.has(encoding) && reply.statusCode === statusCode && variesByEncoding(headers.vary)
      if (error != null || !compressed) return done(error, result)
      this.note(contentType, acceptedBy(request), encoding)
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

function acceptedBy (request: FastifyRequest): string | undefined {
  return request.headers['accept-encoding'] as string | undefined
}

function isTurnedOff ({ request, reply, headers }: RequestState): boolean {
  if (request.headers['x-no-compression'] !== undefined || reply.statusCode === 206) return true
  return headers.contentEncoding !== undefined || headers.contentRange !== undefined
}

function withEncoding (vary: ReplyHeaders['vary']): ReplyHeaders['vary'] {
  if (vary === undefined) return 'accept-encoding'
  if (variesByEncoding(vary)) return vary
  return `${Array.isArray(vary) ? vary.join(', ') : vary}, accept-encoding`
}

function variesByEncoding (vary: unknown): boolean {
  return String(vary).includes('accept-encoding')
}
