// Measures every line of text on a page, for `layout_faults` in browser.py.
({ mayScroll, ignore }) => {
  const SLACK_PX = 1.5;
  const BLANK_SHARE = 0.2; // of a line's box, above its letters and again below them
  const FEWEST_LETTERS = 5; // on an average line of a word that had to be broken
  const VISIBLE = { opacityProperty: true, visibilityProperty: true, contentVisibilityAuto: true };

  const faults = new Set();
  const quoted = (node) => `"${node.data.trim().slice(0, 40)}"`;
  const beyondSides = (a, b) => a.left < b.left - SLACK_PX || a.right > b.right + SLACK_PX;
  const beyondEnds = (a, b) => a.top < b.top - SLACK_PX || a.bottom > b.bottom + SLACK_PX;
  const isEmpty = (box) => box.right - box.left <= SLACK_PX || box.bottom - box.top <= SLACK_PX;
  const common = (a, b) => ({
    left: Math.max(a.left, b.left),
    right: Math.min(a.right, b.right),
    top: Math.max(a.top, b.top),
    bottom: Math.min(a.bottom, b.bottom),
  });

  function* texts() {
    const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    while (walker.nextNode()) {
      const { data, parentElement: parent } = walker.currentNode;
      if (ignore && parent.closest(ignore)) continue;
      if (data.trim() && parent.checkVisibility(VISIBLE)) yield walker.currentNode;
    }
  }

  function linesOf(node) {
    const range = new Range();
    range.selectNode(node);
    return [...range.getClientRects()]
      .map(({ left, right, top, bottom, height }) => {
        const blank = BLANK_SHARE * height;
        return { left, right, top: top + blank, bottom: bottom - blank };
      })
      .filter((line) => !isEmpty(line));
  }

  // The boxes around a text, from the inside out.
  function framesOf(node) {
    const frames = [];
    for (let element = node.parentElement; element !== document.body; element = element.parentElement) {
      const style = getComputedStyle(element);
      if (!["inline", "contents"].includes(style.display) || element.tagName === "svg") {
        frames.push({ element, style, box: element.getBoundingClientRect() });
      }
      if (style.position === "fixed") break;
    }
    return frames;
  }

  // A closed drawer, or a label for screen readers, is out of sight on purpose.
  function isPutAway({ box, style }) {
    const offThePage = box.right + scrollX <= 0 || box.left + scrollX >= innerWidth;
    const floats = ["fixed", "absolute"].includes(style.position);
    return (floats && offThePage) || (style.overflow !== "visible" && isEmpty(box));
  }

  // The part of a line that shows. On the way, it notes each box that cuts the line.
  function shownPart(node, line, frames) {
    for (const { element, style, box } of frames) {
      if (style.overflow === "visible") {
        const painted = style.backgroundColor !== "rgba(0, 0, 0, 0)";
        const spills = beyondSides(line, box) || beyondEnds(line, box);
        if (painted && spills) faults.add(`${quoted(node)} spills out of its box`);
        continue;
      }
      const cutAtSides = beyondSides(line, box) && !(mayScroll && element.closest(mayScroll));
      const cutAtEnds = beyondEnds(line, box) && ["hidden", "clip"].includes(style.overflowY);
      if (cutAtSides || cutAtEnds) faults.add(`${quoted(node)} is cut off`);
      line = common(line, box);
      if (isEmpty(line)) return null;
    }
    const page = { left: -scrollX, right: innerWidth - scrollX };
    if (beyondSides(line, page)) faults.add(`${quoted(node)} is off the page`);
    return line;
  }

  const shown = [];
  for (const node of texts()) {
    const frames = framesOf(node);
    if (frames.some(isPutAway)) continue;
    const lines = linesOf(node);
    const words = node.data.trim().split(/[\s-]+/);
    const rows = new Set(lines.map((line) => Math.round(line.top))).size;
    if (rows > words.length && words.join("").length < FEWEST_LETTERS * rows) {
      faults.add(`${quoted(node)} is squeezed`);
    }
    for (const line of lines) {
      const part = shownPart(node, line, frames);
      if (part) shown.push({ node, ...part });
    }
  }

  shown.sort((a, b) => a.top - b.top);
  shown.forEach((line, index) => {
    for (let next = index + 1; shown[next]?.top < line.bottom; next++) {
      const other = shown[next];
      if (other.node === line.node || isEmpty(common(line, other))) continue;
      faults.add(`${quoted(line.node)} overlaps ${quoted(other.node)}`);
    }
  });

  const { scrollWidth, clientWidth } = document.documentElement;
  if (scrollWidth > clientWidth + SLACK_PX) faults.add("the page scrolls sideways");
  return [...faults];
}
