// Tells which cached routes a path could reach. It errs towards a match: a parameter is taken to fit any segment.
import type { QueryRule } from './query.js'
import { decode, routedPath, type Spelling } from './urls.js'

export interface CachedPath {
  readonly query: QueryRule | undefined
  /** Whether the route answers with and without a trailing slash, as "/" under a prefix does. */
  readonly bothSlashes: boolean
  /** Whether the router chooses it by more than the path. */
  readonly constrained: boolean
}

/** The routes whose patterns start with the same segments. */
class Branch {
  readonly literals = new Map<string, Branch>()
  parameter: Branch | undefined = undefined
  readonly ending: CachedPath[] = []
  /** Those that take whatever follows, each with the text that it must start with. */
  readonly wildcards: Array<{ readonly start: string, readonly route: CachedPath }> = []
}

export class CachedPaths {
  private readonly root = new Branch()

  constructor (private readonly spelling: Spelling) {}

  add (pattern: string, route: CachedPath): void {
    // A parameter's regular expression may hold any character, and "::" is a plain colon.
    const plain = withoutExpressions(pattern.replaceAll('::', '%3A'))
    const patterns = plain.endsWith('?') ? [plain, plain.replace(/\/[^/]*$/, '') || '/'] : [plain]
    if (route.bothSlashes) patterns.push(`${plain}/`)
    for (const one of patterns) this.insert(this.segmentsOf(one === '*' ? '/*' : one), route)
  }

  find (path: string): CachedPath[] {
    const found: CachedPath[] = []
    const segments = this.segmentsOf(routedPath(path, this.spelling))
    const visit = (branch: Branch | undefined, depth: number): void => {
      if (branch === undefined) return
      const text = this.textOf(segments[depth] ?? '')
      for (const { start, route } of branch.wildcards) {
        if (text.startsWith(start)) found.push(route)
      }
      if (depth >= segments.length) {
        found.push(...branch.ending)
        // A parameter may be empty, where the slash before it was dropped.
        if (this.spelling.ignoresTrailingSlash) found.push(...branch.parameter?.ending ?? [])
        return
      }
      visit(branch.literals.get(text), depth + 1)
      visit(branch.parameter, depth + 1)
    }
    visit(this.root, 0)
    return found
  }

  private insert (segments: readonly string[], route: CachedPath): void {
    let branch = this.root
    for (const segment of segments) {
      if (segment.includes('*')) {
        branch.wildcards.push({ start: this.textOf(segment.replace(/[:*].*/, '')), route })
        return
      }
      branch = segment.includes(':') ? branch.parameter ??= new Branch() : this.literalOf(branch, segment)
    }
    branch.ending.push(route)
  }

  private literalOf ({ literals }: Branch, segment: string): Branch {
    const text = this.textOf(segment)
    const branch = literals.get(text) ?? new Branch()
    literals.set(text, branch)
    return branch
  }

  private segmentsOf (path: string): string[] {
    const segments = path.split(this.spelling.ignoresDuplicateSlashes ? /\/+/ : '/').slice(1)
    if (this.spelling.ignoresTrailingSlash && segments.at(-1) === '') segments.pop()
    return segments
  }

  private textOf (segment: string): string {
    // Twice, because the router reads "%25" in a pattern as it is and in a path as "%".
    const text = decode(decode(segment))
    return this.spelling.ignoresCase ? text.toLowerCase() : text
  }
}

function withoutExpressions (pattern: string): string {
  let plain = ''
  let depth = 0
  for (const part of pattern.match(/\\.|[^]/g) ?? []) {
    const opens = part === '(' && (depth > 0 || /:[^/]*$/.test(plain))
    if (opens) depth++
    else if (depth === 0) plain += part
    else if (part === ')') depth--
  }
  return plain
}
