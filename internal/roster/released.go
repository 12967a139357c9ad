package roster

// These names are in released signatures of package lockbased, and have no other use.
type (
	Roster[T any] struct{ *List }
	Mark[T any]   struct{ *Progress }
)
