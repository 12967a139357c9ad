package broadcast

// Totals are the figures of a whole channel or Topics, for a metrics collector.
type Totals struct {
	Sent, Lost uint64 // these never decrease
	Receivers  int
	MaxBacklog uint64
}

// A ReceiverInfo describes one open receiver.
type ReceiverInfo struct {
	Label         string
	Backlog, Lost uint64
}
