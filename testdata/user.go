// A program that imports nothing but the channel; see inline_test.go.
package main

import "github.com/broadcast/broadcast"

func main() {
	tx, rx := broadcast.Channel[int](1)
	tx.Send(1)
	rx.TryRecv()
}
