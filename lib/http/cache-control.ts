/** Whether a `Cache-Control` value has the directive. */
export function says (header: unknown, directive: 'public' | 'private' | 'no-cache' | 'no-store'): boolean {
  return header !== undefined && String(header).toLowerCase().split(',').some((part) => part.split('=')[0]?.trim() === directive)
}

const STRICTNESS = [['no-store', 3], ['private', 2], ['no-cache', 1], ['public', -1]] as const

/** An `http` setting, as the header for each kind of request. */
export class CacheControl {
  /** For a request without credentials. */
  readonly open: string | undefined
  /** Orders settings by how little they let other caches do. */
  readonly strictness: number
  private readonly authorized: string
  private readonly personal: string

  constructor ({ privacy, expiresIn, serverExpiresIn }: { privacy?: string, expiresIn?: number, serverExpiresIn?: number }) {
    const maxAge = expiresIn === undefined || privacy?.toLowerCase() === 'no-cache' ? [] : [`max-age=${expiresIn}`]
    const sharedMaxAge = serverExpiresIn !== undefined && says(privacy, 'public') ? [`s-maxage=${serverExpiresIn}`] : []
    const stated = privacy?.split(/ *, */) ?? []
    const unshared = stated.filter((directive) => !/^(public|s-maxage=\d+)$/i.test(directive))
    const guarded = says(privacy, 'private') || says(privacy, 'no-store')
    this.open = [...stated, ...maxAge, ...sharedMaxAge].join(', ') || undefined
    this.personal = [...guarded ? [] : ['private'], ...unshared, ...maxAge].join(', ')
    this.strictness = STRICTNESS.find(([directive]) => says(privacy, directive))?.[1] ?? 0
    this.authorized = says(privacy, 'public') || says(privacy, 'no-cache') ? this.open as string : this.personal
  }

  /** `personal`: the response was made from data of one partition or one request. */
  for (personal: boolean, authorized: boolean): string | undefined {
    return personal ? this.personal : authorized ? this.authorized : this.open
  }
}

export const UNSTATED = new CacheControl({})
