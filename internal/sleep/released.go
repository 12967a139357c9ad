package sleep

// These names are in released signatures of package lockbased, and have no other use.
type (
	Bell struct{ *Waiter }
	Desk struct{ Task }
)
