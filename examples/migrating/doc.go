// Package migrating holds the examples of docs/migrating.md. Each pattern appears
// twice: made by hand in before_test.go, and with package broadcast in after_test.go.
package migrating
