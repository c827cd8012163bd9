// Tells whether a layer's function answers through a callback or through what it returns.
//
// Its `length` cannot: `(key, options) => promise` has 2, and `(key, done = noop)` has 1. Nor can it be tried both
// ways, because a call has effects. So the style is taken from the function's text where that leaves no doubt, and is
// otherwise that of the program's own call, which is always right for a program written for one version of asc.

export type Method = (this: unknown, ...args: unknown[]) => unknown
export type Style = 'callback' | 'returns' | 'unknown'

const CALLBACK_NAME = /^(done|callback|cb|next)$/
const COMMENTS_AND_STRINGS = /\/\*[^]*?\*\/|\/\/.*|'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"/g

/** By the position of the callback, since one function may serve as several methods. */
const known = new WeakMap<Method, Style[]>()

/** `position` is where the callback would stand among the arguments. */
export function styleOf (method: Method, position: number): Style {
  const styles = known.get(method) ?? []
  known.set(method, styles)
  return (styles[position] ??= readStyle(method, position))
}

function readStyle (method: Method, position: number): Style {
  const source = Function.prototype.toString.call(method)
  const { parameters, body } = split(source.replace(COMMENTS_AND_STRINGS, ' '))
  const parameter = parameters[position]
  const name = /^\w+/.exec(parameter ?? '')?.[0]
  if (name !== undefined) {
    const use = CALLBACK_NAME.test(name) ? '\\b' : '\\s*\\(\\s*(null|new \\w*Error)\\b'
    if (new RegExp(`(?<![.\\w])${name}${use}`).test(body)) return 'callback'
  }
  const takesAnyNumber = parameters.some((one) => one.startsWith('...')) || /\barguments\b/.test(source)
  if (method.length > position || takesAnyNumber) return 'unknown'
  // What is left has a default value in that position, is bound, or has no way to see a callback.
  const mayTakeOne = parameter !== undefined || source.includes('[native code]')
  return mayTakeOne && Reflect.get(method, Symbol.toStringTag) !== 'AsyncFunction' ? 'unknown' : 'returns'
}

function split (source: string): { parameters: string[], body: string } {
  const lone = /^(?:async\s+)?([\w$]+)\s*=>/.exec(source)
  if (lone !== null) return { parameters: [lone[1] as string], body: source.slice(lone[0].length) }
  const parameters: string[] = []
  let from = source.indexOf('(') + 1
  for (let at = from, depth = 1; at < source.length && depth > 0; at++) {
    const character = source[at] as string
    if ('([{'.includes(character)) depth++
    else if (')]}'.includes(character)) depth--
    if (depth === 0 || (depth === 1 && character === ',')) {
      parameters.push(source.slice(from, at).trim())
      from = at + 1
    }
  }
  return { parameters: parameters.filter((one) => one !== ''), body: source.slice(from) }
}
