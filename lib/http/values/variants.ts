/** What chooses a route's serialiser. Bytes are kept for one variant, so no other route can be sent them. */
export interface Variant {
  readonly status: number
  readonly type: unknown
}

/** A handler could take its content type from the request, and so make variants without end. */
const MAX_VARIANTS = 16

export class Variants {
  /** The route's one way of sending a string or bytes: as they are. */
  readonly verbatim = {}
  private readonly known: Variant[] = []

  of (status: number, type: unknown): Variant | undefined {
    for (const variant of this.known) {
      if (variant.status === status && variant.type === type) return variant
    }
    if (this.known.length === MAX_VARIANTS) return undefined
    const variant = { status, type }
    this.known.push(variant)
    return variant
  }
}
