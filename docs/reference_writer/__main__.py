from pathlib import Path

from reference_writer.pages import all_pages

for name, text in all_pages().items():
    (Path(__file__).parents[1] / "reference" / name).write_text(text, encoding="utf-8", newline="\n")
