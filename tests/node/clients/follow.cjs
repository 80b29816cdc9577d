// Prints what npm's `eventsource` makes of the stream at the given URL, a line of JSON each.
const { EventSource } = require("eventsource");

const source = new EventSource(process.argv[2]);
source.addEventListener("cursor", (event) => console.log(event.data));
source.onmessage = (event) => console.log(event.data);
