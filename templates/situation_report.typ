#let given = json(bytes(sys.inputs.content))
#let report = given.report
#let quiet = rgb("#525d6b")
#let navy = rgb("#17508f")
#set document(title: given.title + ": " + report.case, author: report.ccp)
#set text(font: ("Libertinus Serif", "Noto Sans CJK SC"), size: 10pt, number-width: "tabular")
#set par(spacing: 0.75em)
#set page(
  paper: "a4", margin: (x: 1.8cm, top: 1.9cm, bottom: 2cm),
  header: if given.banner != "" {
    block(fill: rgb("#ffd84d"), inset: 5pt, width: 100%, strong(given.banner))
  },
  footer: context text(size: 8pt, fill: quiet, grid(
    columns: (1fr, auto), gutter: 1em,
    [Confidential. #given.title. #given.behind], counter(page).display("1 / 1", both: true),
  )),
)
#show heading.where(level: 2): it => block(
  sticky: true, width: 100%, above: 1.2em, below: 0.6em, inset: (bottom: 3pt), stroke: (bottom: 0.6pt + navy),
  text(size: 11pt, fill: navy, it.body),
)

#let opening = {
  text(size: 13pt, fill: navy, strong(report.ccp))
  heading(text(size: 17pt, given.title + ": " + report.case))
  par(text(fill: quiet, "As at " + report.as_at + ". To: " + report.to))
  grid(
    columns: (1fr,) * 3, gutter: 5pt, inset: 6pt,
    ..report.headlines.map(each => grid.cell(fill: rgb("#f3f5f8"), {
      text(size: 8.5pt, fill: quiet, each.label)
      linebreak()
      text(size: 13pt, strong(each.value))
      linebreak()
      text(size: 8.5pt, fill: quiet, each.beneath)
    })),
  )
}

#let section(part) = {
  heading(level: 2, part.title)
  if part.svg != "" { image(bytes(part.svg), format: "svg", width: 100%) }
  if part.rows.len() > 0 {
    set text(size: 9pt)
    // Where there is room to run on, a second long column wraps and cannot squeeze the wide one.
    let wraps(x) = report.runs_on and part.rows.any(row => row.at(x).split("\n").any(l => l.len() > 34))
    let columns = range(part.rows.first().len()).map(x => {
      if x == part.wide { 3fr } else if wraps(x) { 2fr } else { auto }
    })
    show regex("\\S{24}"): it => it + sym.zws
    show table.cell: it => if part.head == () and it.x == 0 { strong(it) } else { it }
    set table.cell(breakable: part.rows.flatten().any(cell => cell.len() > 600))
    table(
      columns: columns, inset: (x: 5.5pt, y: 3pt),
      stroke: (_, y) => if y > 0 { (top: 0.3pt + luma(200)) },
      align: (x, _) => if x in part.figures { right } else { left },
      ..if part.head != () { (table.header(..part.head.map(strong)),) }, ..part.rows.flatten(),
    )
  }
  // An amount stays on one line with its currency.
  show regex("\\b[A-Z]{3} -?[0-9][0-9,.]*[0-9]"): box
  for line in part.lines { par(line) }
}

// A page that would run over is set smaller, so a report is always two pages and loses nothing.
#let fitted(body) = layout(room => {
  let at(factor) = block(width: room.width / factor, breakable: false, body)
  let factor = 1.0
  while factor > 0.2 and measure(at(factor)).height * factor > room.height { factor -= 0.04 }
  place(top + left, scale(factor * 100%, origin: top + left, at(factor)))
})

#for (number, parts) in report.pages.enumerate() {
  if number > 0 and not report.runs_on { pagebreak() }
  let body = {
    if number == 0 { opening }
    for part in parts {
      // A short section stays on one sheet.
      let is_short = part.rows.len() < 13 and (part.rows, part.lines, "").flatten().join().len() < 1500
      if report.runs_on { block(breakable: not is_short, above: 1.4em, section(part)) } else { section(part) }
    }
  }
  if report.runs_on { body } else { fitted(body) }
}
