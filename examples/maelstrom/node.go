// A Maelstrom broadcast node that passes each new value to its neighbours.
// With --retry, a goroutine repeats each request until it is answered.
package main

import (
	"bufio"
	"encoding/json"
	"flag"
	"log"
	"os"
	"sync"
	"time"
)

type request struct {
	Src  string
	Body struct {
		Type      string
		MsgID     int    `json:"msg_id"`
		InReplyTo int    `json:"in_reply_to"`
		NodeID    string `json:"node_id"`
		Topology  map[string][]string
		Message   int
	}
}

type object = map[string]any

type node struct {
	sync.Mutex
	retries    bool
	name       string
	lastID     int
	neighbours map[string]bool
	values     map[int]bool
	answered   map[int]chan struct{}
}

func (n *node) send(dest string, body object) {
	message := object{"src": n.name, "dest": dest, "body": body}
	if err := json.NewEncoder(os.Stdout).Encode(message); err != nil {
		log.Fatal(err)
	}
}

func (n *node) repeat(peer string, body object, answered chan struct{}) {
	for {
		select {
		case <-answered:
			return
		case <-time.After(time.Second):
			n.send(peer, body)
		}
	}
}

func (n *node) learn(value int, sender string) {
	if n.values[value] {
		return
	}
	n.values[value] = true
	for peer := range n.neighbours {
		if peer == sender {
			continue
		}
		n.lastID++
		body := object{"type": "broadcast", "message": value, "msg_id": n.lastID}
		n.send(peer, body)
		if n.retries {
			n.answered[n.lastID] = make(chan struct{})
			go n.repeat(peer, body, n.answered[n.lastID])
		}
	}
}

func (n *node) handle(r request) {
	n.Lock()
	defer n.Unlock()
	reply := object{"type": r.Body.Type + "_ok", "in_reply_to": r.Body.MsgID}
	switch r.Body.Type {
	case "init":
		n.name = r.Body.NodeID
	case "topology":
		for _, peer := range r.Body.Topology[n.name] {
			n.neighbours[peer] = true
		}
	case "broadcast":
		n.learn(r.Body.Message, r.Src)
	case "read":
		var values []int
		for value := range n.values {
			values = append(values, value)
		}
		reply["messages"] = values
	case "broadcast_ok":
		if answered, ok := n.answered[r.Body.InReplyTo]; ok {
			close(answered)
			delete(n.answered, r.Body.InReplyTo)
		}
		return
	}
	n.send(r.Src, reply)
}

func main() {
	n := node{
		neighbours: map[string]bool{},
		values:     map[int]bool{},
		answered:   map[int]chan struct{}{},
	}
	flag.BoolVar(&n.retries, "retry", false, "repeat each request until it is answered")
	flag.Parse()
	lines := bufio.NewScanner(os.Stdin)
	lines.Buffer(nil, 1<<20)
	for lines.Scan() {
		var r request
		if err := json.Unmarshal(lines.Bytes(), &r); err != nil {
			log.Fatal(err)
		}
		go n.handle(r)
	}
}
