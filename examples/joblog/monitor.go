package main

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/broadcast/broadcast"
)

// metrics serves the totals to Prometheus. One call to totals gives all figures of a scrape.
func metrics(totals func() broadcast.Totals) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(prometheus.CollectorFunc(func(ch chan<- prometheus.Metric) {
		export := func(name, help string, kind prometheus.ValueType, value float64) {
			ch <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), kind, value)
		}
		t := totals()
		export("joblog_lines_total", "Lines that jobs wrote.", prometheus.CounterValue, float64(t.Sent))
		export("joblog_lost_lines_total", "Lines that slow viewers lost.", prometheus.CounterValue, float64(t.Lost))
		export("joblog_viewers", "Viewers now connected.", prometheus.GaugeValue, float64(t.Receivers))
		export("joblog_max_backlog_lines", "How far the slowest viewer is behind.", prometheus.GaugeValue, float64(t.MaxBacklog))
	}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// listSlowest answers with the ten viewers that are furthest behind.
func (s *server) listSlowest(w http.ResponseWriter, _ *http.Request) {
	viewers := slices.AppendSeq([]broadcast.ReceiverInfo{}, s.logs.Receivers())
	slices.SortFunc(viewers, func(a, b broadcast.ReceiverInfo) int { return cmp.Compare(b.Backlog, a.Backlog) })
	writeJSON(w, viewers[:min(10, len(viewers))])
}
