import type { Socket } from './endpoint.js'
import type { Layout } from './keyspace.js'
import { reasonFor } from './replies.js'
import { PROBE, sendHash, sendSource } from './scripts.js'

/**
 * Tries on every shard what the layer really sends, and rejects with the first refusal. If the server turns out to
 * enforce hash slots, the layout is cut into shards.
 */
export async function probe (socket: Socket, layout: Layout, publishes: boolean): Promise<void> {
  const args = [publishes ? layout.channel : '']
  const { probes, sharded } = layout
  const replies = probes.map((keys) => sendSource(socket, PROBE, keys, args))
  replies.push(sendHash(socket, PROBE, probes[0] as string[], args))
  try {
    await Promise.all(replies)
  } catch (error) {
    if (sharded || !reasonFor(error).includes('CROSSSLOT')) throw error
    layout.shard()
    await probe(socket, layout, publishes)
  }
}
