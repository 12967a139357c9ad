// Package verify holds the suites that verify the channel as a whole, through its
// API and under either engine: models, litmus tests, properties, Tokio's traces,
// stress and soak. See docs/verification.md.
package verify
