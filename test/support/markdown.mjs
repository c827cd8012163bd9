// Reads the manual.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

const FENCED = /^( *)(`{3,})(.*)\n([^]*?)^ *\2 *$/gm

export function read (page) {
  return readFileSync(join(ROOT, page), 'utf8')
}

export function pagesIn (folder) {
  return readdirSync(join(ROOT, folder), { recursive: true }).filter((file) => file.endsWith('.md')).sort()
    .map((file) => `${folder}/${file}`)
}

export function blocksOf (page) {
  const text = read(page)
  return Array.from(text.matchAll(FENCED), ({ 3: language, 4: code, index }) => {
    const line = text.slice(0, index).split('\n').length
    return { page, line, place: `${page}:${line}`, language: language.trim(), code }
  })
}

export function proseOf (page) {
  return read(page).replace(FENCED, '')
}
