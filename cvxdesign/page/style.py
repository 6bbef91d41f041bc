"""The page's style sheet, for the screen and for paper."""

STYLE = """
:root { color-scheme: only light; }
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1b1b; background: white;
  max-width: 54em; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.7em; line-height: 1.2; margin: 0 0 0.4em; }
h2 { font-size: 1.25em; margin: 1.6em 0 0.5em; border-bottom: 2px solid #1f5fa8; }
h3 { font-size: 1em; margin: 1.2em 0 0.3em; }
h1, h2, h3, .lead { break-after: avoid; }
p { margin: 0.5em 0; }
.note, figcaption { color: #555; }
.verdict { border-left: 3px solid #1f5fa8; padding-left: 0.8em; }
table { border-collapse: collapse; margin: 0.8em 0; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2em 0.7em; text-align: left; vertical-align: top; white-space: pre-wrap; }
th { vertical-align: bottom; border-bottom: 1.5px solid #444; }
td { border-bottom: 1px solid #ddd; }
thead { display: table-header-group; }
p, tr, figure { break-inside: avoid; }
.figures :is(td, th) + :is(td, th) { text-align: right; }
.biases td:first-child { min-width: 8em; }
.panel { overflow-x: auto; }
.sheet { width: 100%; font-size: 0.9em; }
.sheet :is(th, td) { border: 1px solid #aaa; padding: 0.2em 0.4em; vertical-align: middle; }
.sheet th { background: #eef2f7; print-color-adjust: exact; }
.sheet th:first-child { width: 1%; }
.sheet td { height: 1.7em; }
.sheet .number { text-align: right; }
.sheet td.number, .sheet .short { white-space: pre; }
.sheet th.blank { width: 18%; min-width: 6em; }
.sheet .group td { border-top: 2px solid #444; }
.sheet .outer td { border-top: 4px double black; }
figure { margin: 1em 0; }
img { display: block; max-width: 100%; }
figcaption { font-size: 0.9em; }
@page { margin: 15mm; @bottom-right { content: counter(page) " of " counter(pages);
  font: 8pt system-ui, sans-serif; } }
@media print {
  body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0 1px; }
  .panel { overflow: visible; }
  img { max-height: 200mm; }
}
"""
