#!/usr/bin/env node
// A Maelstrom broadcast node that passes each new value to its neighbours.
// With --retry, an interval repeats each request until it is answered.
"use strict";

const readline = require("node:readline");

const retries = process.argv.includes("--retry");
let name = "";
let lastId = 0;
/** @type {string[]} */
let neighbours = [];
/** @type {Set<number>} */
const values = new Set();
/** @type {Map<number, NodeJS.Timeout>} The interval of each unanswered request. */
const intervals = new Map();

/**
 * @param {string} dest
 * @param {object} body
 */
function send(dest, body) {
  console.log(JSON.stringify({ src: name, dest, body }));
}

/**
 * @param {number} value
 * @param {string} sender
 */
function learn(value, sender) {
  if (values.has(value)) return;
  values.add(value);
  for (const peer of neighbours.filter((peer) => peer !== sender)) {
    const body = { type: "broadcast", message: value, msg_id: ++lastId };
    send(peer, body);
    if (retries) intervals.set(body.msg_id, setInterval(send, 500, peer, body));
  }
}

readline.createInterface({ input: process.stdin }).on("line", (line) => {
  const { src, body } = JSON.parse(line);
  const reply = { type: `${body.type}_ok`, in_reply_to: body.msg_id };
  switch (body.type) {
    case "init":
      name = body.node_id;
      return send(src, reply);
    case "topology":
      neighbours = body.topology[name];
      return send(src, reply);
    case "broadcast":
      learn(body.message, src);
      return send(src, reply);
    case "read":
      return send(src, { ...reply, messages: [...values] });
    case "broadcast_ok":
      clearInterval(intervals.get(body.in_reply_to));
      intervals.delete(body.in_reply_to);
  }
});
