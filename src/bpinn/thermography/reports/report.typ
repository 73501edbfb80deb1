// The layout of a report, for PDF and HTML alike. report.py makes its content.
#let report = json("report.json")
#let (ink, quiet, rule, pale) = ("#24405e", "#5a6675", "#c9d1db", "#e9eef4").map(rgb)

// The few parts that differ between a page and a screen.
#let either(paged, screen) = if sys.inputs.format == "html" { screen() } else { paged() }
#let styled(class, body, style: "") = html.elem("span", attrs: (class: class, dir: "auto", style: style), body)
#let right-to-left = regex("\P{L}*[\p{Arabic}\p{Hebrew}]")
#let own(words) = either(
  () => if words.starts-with(right-to-left) { "\u{2067}" + words + "\u{2069}" } else { words },
  () => styled("own", words),
)
#let faint(body) = either(() => text(fill: quiet, body), () => styled("quiet", body))
#let badge(name, tint) = either(
  () => box(fill: rgb(tint), inset: (x: 3pt), outset: (y: 2.5pt), radius: 2pt, own(name)),
  () => styled("badge", name, style: "background: " + tint),
)
#let picture(file, alt, height) = either(
  () => layout(room => {
    let whole = image(file, alt: alt, width: room.width)
    if measure(whole).height > height { image(file, alt: alt, height: height) } else { whole }
  }),
  () => image(file, alt: alt),
)
#let beside(widths, ..parts) = either(
  () => grid(columns: widths, column-gutter: 4mm, ..parts),
  () => html.elem("div", attrs: (class: "beside"), parts.pos().map(part => html.elem("div", part)).join()),
)
#let new-page = either(() => pagebreak(weak: true), () => html.elem("hr"))

#let lines(..parts) = parts.pos().filter(part => part not in (none, "")).map(part => if type(part) == str { own(part) } else { part }).join(linebreak())
#let listed(widths, rows, figures: ()) = if rows.len() > 1 {
  table(
    columns: widths,
    align: (x, _) => if x in figures { right } else { left },
    fill: (_, y) => if y == 0 { pale },
    stroke: (_, _) => (bottom: 0.4pt + rule),
    table.header(..rows.first().map(strong)),
    ..rows.slice(1).flatten().map(cell => table.cell(breakable: repr(cell).len() > 1500, lines(cell))),
  )
}
#let pairs(items, across: 1) = if items.len() > 0 {
  table(columns: (auto, 1fr) * across, stroke: none, inset: (left: 0pt, right: 10pt, y: 2.2pt), ..items.map(((name, words)) => (faint(own(name)), own(words))).flatten())
}
#let part(title, paragraphs) = if paragraphs.any(words => words != "") {
  heading(level: 2, own(title))
  for words in paragraphs { par(own(words)) }
}

#let summary(sheet) = (
  link(label("shot" + sheet.number), sheet.number),
  lines(sheet.name, ..sheet.records.filter(((name, _)) => name in ("Asset", "Location")).map(((_, words)) => faint(own(words)))),
  sheet.extreme,
  badge(sheet.severity, sheet.tint),
  if sheet.worst != none { lines(sheet.worst.region + if sheet.worst.basis != "" { ": " + sheet.worst.basis }, sheet.worst.cause, sheet.worst.action) },
)

#let finding(one) = (
  one.region,
  lines(one.reading, one.basis),
  lines(badge(one.severity, one.tint), if one.overruled != "" { faint(own("by the thermographer; as measured: " + one.overruled)) }),
  lines(if one.cause != "" { own(one.cause) }, one.action, if one.flag != "" { emph(own(one.flag)) }),
)

#let shot(sheet) = {
  new-page
  [#heading(sheet.number + ". " + own(sheet.name)) #label("shot" + sheet.number)]
  pairs((("Taken", sheet.taken), ..sheet.records).filter(((_, words)) => words != ""), across: 2)
  let thermal = picture(sheet.pictures.thermal, "The thermal picture, with its regions", 78mm)
  if "photo" in sheet.pictures { beside((3fr, 2fr), thermal, picture(sheet.pictures.photo, "A photo", 70mm)) } else { thermal }
  heading(level: 2)[Findings]
  if sheet.findings == () { par(badge(sheet.severity, sheet.tint)) }
  listed((1.1fr, 2.3fr, 1.9fr, 3.7fr), (("Region", "Reading", "Class", "Cause and action"), ..sheet.findings.map(finding)))
  part("Remarks", sheet.remarks)
  if sheet.readings != () {
    heading(level: 2)[Readings]
    listed((1fr,) * sheet.readings.first().len(), sheet.readings, figures: range(1, 6))
  }
  for plot in ("course", "profiles").filter(name => name in sheet.pictures) { picture(sheet.pictures.at(plot), "A plot of the readings", 150mm) }
  heading(level: 2)[Settings]
  pairs(sheet.settings, across: 2)
  part("Notes", sheet.notes)
}

#let body = {
  if report.logo != "" { either(() => align(right, box(width: 55mm, picture(report.logo, "Logo", 20mm))), () => styled("logo", image(report.logo, alt: "Logo"))) }
  title(own(report.title))
  pairs(report.facts)
  part("Scope", (report.scope,))
  heading(level: 2)[Summary, worst first]
  listed((auto, 2.2fr, auto, auto, 3fr), (("No.", "Shot", report.extreme, "Class", "Worst finding, and action"), ..report.sheets.map(summary)), figures: (2,))
  for caution in report.cautions { par(own(caution)) }
  part("Conclusions", (report.conclusions,))
  for sheet in report.sheets { shot(sheet) }

  new-page
  heading[How to read this report]
  for (name, words) in report.explanations { part(name, (words,)) }
  for classes in report.classes {
    heading(level: 2, "The classes: " + own(classes.name))
    let rows = classes.rows.slice(1).zip(classes.tints).map(((row, tint)) => (badge(row.first(), tint), ..row.slice(1)))
    listed((auto,) * (classes.rows.first().len() - 1) + (1fr,), (classes.rows.first(), ..rows))
  }
  let signed(words) = either(() => pad(top: 22mm, block(width: 100%, stroke: (top: 0.6pt + ink), inset: (top: 4pt), faint(words))), () => styled("signed", words))
  beside((3fr, 2fr), signed[Signature #own(report.author)], signed[Date])

  if report.appendix != () {
    new-page
    heading[Appendix: restored values]
    for words in report.appendix { par(words) }
    for sheet in report.sheets.filter(sheet => sheet.restored != ()) {
      heading(level: 2, sheet.number + ". " + own(sheet.name))
      listed((2fr, 1fr, 1fr, 2fr, 4fr).slice(0, sheet.restored.first().len()), sheet.restored, figures: (1, 2, 3))
      par(faint(own(sheet.details.join(" ", default: ""))))
    }
  }
}

#set document(title: report.title, author: report.author)
#either(
  () => {
    set text(font: "DejaVu Sans", size: 8.5pt, ligatures: false, hyphenate: false, overhang: false)
    set page("a4", margin: (x: 18mm, top: 16mm, bottom: 20mm), footer: context faint(grid(
      columns: (1fr, auto),
      own((report.title, report.client).filter(words => words != "").join(" · ", default: "").clusters().chunks(100).at(0, default: ("",)).join()),
      counter(page).display("1 / 1", both: true),
    )))
    // A long name or number may break anywhere, rather than leave its cell.
    show regex("[!-~]{22,}"): long => long.text.clusters().join(box())
    show title: set text(20pt, fill: ink)
    show title: set block(below: 7mm)
    show heading: set text(fill: ink)
    show heading.where(level: 1): set text(13pt)
    show heading.where(level: 2): set text(9.5pt)
    show heading.where(level: 2): set block(above: 5mm)
    body
  },
  () => html.html(lang: "en", {
    html.head({
      html.meta(charset: "utf-8")
      html.meta(name: "viewport", content: "width=device-width, initial-scale=1")
      html.elem("meta", attrs: (http-equiv: "Content-Security-Policy", content: "default-src 'none'; style-src 'unsafe-inline'; img-src data:"))
      html.title(report.title)
      html.style(```css
        body { max-width: 58em; margin: 2em auto; padding: 0 1em; font: 15px/1.45 system-ui, sans-serif; color: #1c2430; overflow-wrap: anywhere; }
        h1, h2, h3 { color: #24405e; }
        h3 { margin-bottom: .3em; font-size: 1em; }
        hr { margin: 3em 0 1em; break-after: page; }
        img { width: 100%; max-width: 44em; height: auto; }
        table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
        th, td { padding: .2em .8em .2em .3em; text-align: left; vertical-align: top; overflow-wrap: break-word; }
        table:has(thead) { width: 100%; }
        thead ~ tbody tr { border-bottom: 1px solid #c9d1db; }
        thead { background: #e9eef4; }
        .own { white-space: pre-wrap; }
        .quiet { color: #5a6675; }
        .badge { padding: 0 .3em; border-radius: 3px; print-color-adjust: exact; }
        .logo { float: right; max-width: 10em; }
        .beside { display: flex; flex-wrap: wrap; gap: 1em; }
        .beside > div { flex: 2 1 14em; }
        .beside > :first-child { flex: 3 1 21em; }
        .signed { display: block; margin-top: 5em; border-top: 1px solid; }
        @media (max-width: 600px) { table { display: block; overflow-x: auto; } }
      ```.text)
    })
    html.body(body)
  }),
)
