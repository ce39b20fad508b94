// The theme searches in a worker. docs/pages.py puts that worker's source above, as SEARCH_SOURCE.
window.Worker = class extends Worker {
  // A page that is opened from the disk may not start a worker from a file.
  constructor() {
    super(URL.createObjectURL(new Blob([SEARCH_SOURCE], { type: "text/javascript" })));
  }

  // To the search, a leading dash means "without", but here it starts a flag such as --adapt.
  postMessage({ type, data }) {
    const isQuery = typeof data === "string";
    super.postMessage({ type, data: isQuery ? data.replace(/(^|\s)-+/g, "$1") : data });
  }
};
