// Bytes that are flowing are not an outage: a large reply earns the time that it would take on a slow link.
import type { NodeSocket, Socket } from './endpoint.js'

/** The slowest link that counts as working, in bytes a millisecond: 4 Mbit/s. */
export const SLOWEST_LINK = 500

interface Look {
  readonly bytesRead: number
  /** The oldest unanswered command, and for how many looks it has been that. */
  readonly command: unknown
  readonly waited: number
}

export class Inflow {
  private readonly looks = new WeakMap<NodeSocket, Look>()

  /** Since the last call. On a Cluster only the node that has owed an answer for longest counts. */
  millisecondsEarned (socket: Socket | undefined): number {
    const nodes = socket === undefined ? [] : socket.nodes?.('master') ?? [socket]
    let slowest = { waited: 0, bytes: 0 }
    for (const node of nodes) {
      const before = this.looks.get(node)
      const look = lookAt(node, before)
      this.looks.set(node, look)
      if (look.waited <= slowest.waited) continue
      slowest = { waited: look.waited, bytes: look.bytesRead - (before?.bytesRead ?? 0) }
    }
    return slowest.bytes / SLOWEST_LINK
  }
}

function lookAt ({ stream, commandQueue, offlineQueue }: NodeSocket, before: Look | undefined): Look {
  const command = commandQueue?.peekFront() ?? offlineQueue?.peekFront()
  const earlierLooks = command === before?.command ? before?.waited ?? 0 : 0
  return { bytesRead: stream?.bytesRead ?? 0, command, waited: command === undefined ? 0 : earlierLooks + 1 }
}
