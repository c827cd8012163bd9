import { digits } from './figures.mjs'

const WIDTH = 760
const LABELS = 190
const VALUES = 70
const TOP = 62
const ROW = 26

const escape = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`)
const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${escape(content)}</text>`

/** Horizontal bars from zero, with a line between the quartiles. Its background makes it legible on a dark page. */
export function drawChart ({ title, unit, bars }) {
  const ends = bars.flatMap(({ value, high = value }) => [0, value, high])
  const least = Math.min(...ends)
  const scale = (WIDTH - LABELS - VALUES) / (Math.max(...ends) - least || 1)
  const x = (value) => Math.round(LABELS + (value - least) * scale)
  const bottom = TOP + bars.length * ROW
  const height = bottom + 12
  const rows = bars.flatMap(({ name, value, low, high = value, ours }, index) => {
    const y = TOP + index * ROW
    const weight = ours ? 'font-weight="600"' : ''
    const width = Math.max(Math.abs(x(value) - x(0)), 1)
    const fill = ours ? '#2f81f7' : '#b6bec8'
    const hasSpread = low < high
    return [
      text(LABELS - 10, y + 17, name, `text-anchor="end" ${weight}`),
      `<rect x="${x(Math.min(value, 0))}" y="${y + 4}" width="${width}" height="18" fill="${fill}"/>`,
      ...hasSpread ? [`<path d="M${x(low)} ${y + 9}v8m0-4H${x(high)}m0-4v8" stroke="#1f2328" fill="none"/>`] : [],
      text(x(Math.max(high, 0)) + 8, y + 17, digits(value), weight)
    ]
  })
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}"`,
    '  role="img" font-family="system-ui, sans-serif" font-size="13" fill="#1f2328">',
    `<title>${escape(title)}</title>`,
    `<rect width="${WIDTH}" height="${height}" rx="6" fill="#fff"/>`,
    text(16, 26, title, 'font-size="16" font-weight="600"'),
    text(16, 46, `${unit}; more is better`, 'fill="#59636e"'),
    ...rows,
    `<path d="M${x(0)} ${TOP}V${bottom}" stroke="#59636e"/>`,
    '</svg>\n'
  ].join('\n')
}
