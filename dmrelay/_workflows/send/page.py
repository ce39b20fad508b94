"""report.html for a file that was sent."""

import base64

from dmrelay._files.atomic import write_atomically
from dmrelay._report.text import ORIGINS
from dmrelay._results.run import Run
from dmrelay._workflows.send import text
from dmrelay._workflows.send.delivery import Delivery
from dmrelay._workflows.send.pictures import side_by_side, view_of

PAGE_FILE, PICTURES_FILE = "report.html", "pictures.png"


def write_page(delivery: Delivery, run: Run, content: bytes) -> None:
    import jinja2

    picture = caption = ""
    if content:
        view = view_of(content)
        image = side_by_side(delivery, content, view)
        write_atomically(delivery.folder / PICTURES_FILE, image, private=True)
        picture, caption = base64.b64encode(image).decode(), view.caption
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("send.html.jinja").render(
        delivery=delivery,
        run=run,
        record=run.facts,
        origin=ORIGINS[delivery.origin],
        picture=picture,
        caption=caption,
        text=text,
    )
    write_atomically(delivery.folder / PAGE_FILE, page, private=True)
