// The Cache-Control header: reading it, and making it from an `http` setting.

type Privacy = 'public' | 'private' | 'no-cache' | 'no-store'

interface Directives {
  readonly privacy?: string
  readonly expiresIn?: number
  readonly serverExpiresIn?: number
}

const STRICTNESS = [['no-store', 3], ['private', 2], ['no-cache', 1], ['public', -1]] as const
const FOR_SHARED_CACHES = /^(public|s-maxage=\d+)$/i

/** Whether a `Cache-Control` value has the directive. */
export function says (header: unknown, directive: Privacy): boolean {
  if (header === undefined) return false
  const parts = String(header).toLowerCase().split(',')
  return parts.some((part) => part.split('=')[0]?.trim() === directive)
}

/** An `http` setting, as the header for each kind of request. */
export class CacheControl {
  /** For a request without credentials. */
  readonly open: string | undefined
  /** Orders settings by how little they let other caches do. */
  readonly strictness: number
  private readonly authorized: string | undefined
  private readonly personal: string

  constructor ({ privacy, expiresIn, serverExpiresIn }: Directives) {
    const stated = privacy?.split(/ *, */) ?? []
    const isPublic = says(privacy, 'public')
    const maxAge = expiresIn === undefined || privacy?.toLowerCase() === 'no-cache' ? [] : [`max-age=${expiresIn}`]
    const sharedMaxAge = serverExpiresIn !== undefined && isPublic ? [`s-maxage=${serverExpiresIn}`] : []
    this.open = [...stated, ...maxAge, ...sharedMaxAge].join(', ') || undefined

    const unshared = stated.filter((directive) => !FOR_SHARED_CACHES.test(directive))
    const isPrivate = says(privacy, 'private') || says(privacy, 'no-store')
    this.personal = [...isPrivate ? [] : ['private'], ...unshared, ...maxAge].join(', ')

    this.authorized = isPublic || says(privacy, 'no-cache') ? this.open : this.personal
    this.strictness = STRICTNESS.find(([directive]) => says(privacy, directive))?.[1] ?? 0
  }

  /** `personal`: the response was made from data of one partition or one request. */
  for (personal: boolean, hasCredentials: boolean): string | undefined {
    if (personal) return this.personal
    return hasCredentials ? this.authorized : this.open
  }
}

export const UNSTATED = new CacheControl({})
