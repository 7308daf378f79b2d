#let report = json(bytes(sys.inputs.content))
#let wide = report.blocks.any(part => part.at("head", default: ()).len() > 6)
#set document(title: report.title)
#set text(font: ("Libertinus Serif", "Noto Sans CJK SC"), size: 9.5pt, number-width: "tabular")
// Kana mark a text as Japanese, whose Han characters have shapes of their own.
#show regex("[\\p{Han}ー]*[\\p{Hiragana}\\p{Katakana}][\\p{Han}\\p{Hiragana}\\p{Katakana}ー]*"): set text(lang: "ja")
#set page(
  paper: "a4", flipped: wide, margin: 2cm, numbering: "1 / 1",
  header: if report.banner != "" {
    block(fill: rgb("#ffd84d"), inset: 6pt, width: 100%, strong(report.banner))
  },
)
#heading(report.title)
#text(fill: luma(90), report.issued)
#for part in report.blocks {
  if part.title != "" { heading(level: 2, part.title) }
  if "lines" in part { for line in part.lines { par(line) } }
  if "svg" in part { image(bytes(part.svg), format: "svg", width: 17cm) }
  if "facts" in part {
    table(columns: 2, stroke: none, ..part.facts.map(((name, value)) => (strong(name), value)).flatten())
  }
  if "rows" in part {
    set text(size: 8pt)
    table(
      columns: part.head.len(), stroke: (x: none, y: 0.4pt + luma(190)),
      table.header(..part.head.map(strong)),
      ..part.rows.map(row => row.map(((value, figure)) => align(if figure { right } else { left }, value))).flatten(),
    )
  }
}
