import { isAnyArrayBuffer, isMap, isProxy, isSet } from 'node:util/types'
import type { ValueRules } from '../data/values.js'
import { stringSize } from '../data/values.js'

/** Keeps values as they are: not copied, not frozen, and of any shape. */
export const byReference: ValueRules = {
  snapshot: (value) => ({ value, size: estimateSize(value), hasBytes: false }),
  handOut: ({ value }) => value
}

/**
 * The heap that a value holds, without running any of its code. An instance inside another instance is not entered: it
 * is mostly a connection or a model that all values share, and through it the rest of the process.
 */
function estimateSize (root: unknown): number {
  const seen = new Set<object>()
  const waiting: Array<{ value: object, inInstance: boolean }> = []
  let size = 0
  const add = (value: unknown, inInstance: boolean): void => {
    size += typeof value === 'string' ? 8 + stringSize(value) : 16
    if (typeof value !== 'object' || value === null || seen.has(value) || isProxy(value)) return
    seen.add(value)
    waiting.push({ value, inInstance })
  }
  add(root, false)
  for (let next = waiting.pop(); next !== undefined; next = waiting.pop()) {
    const { value, inInstance } = next
    size += 56
    if (ArrayBuffer.isView(value) || isAnyArrayBuffer(value)) {
      size += value.byteLength
    } else if (isMap(value) || isSet(value)) {
      const { forEach } = isMap(value) ? Map.prototype : Set.prototype
      Reflect.apply(forEach, value, [(item: unknown, key: unknown) => { add(key, inInstance); add(item, inInstance) }])
    } else {
      const instance = !Array.isArray(value) && ![null, Object.prototype].includes(Object.getPrototypeOf(value))
      if (instance && inInstance) continue
      for (const name of Object.keys(value)) {
        add(Object.getOwnPropertyDescriptor(value, name)?.value, inInstance || instance)
      }
    }
  }
  return size
}
