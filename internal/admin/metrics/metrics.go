// Package metrics serves a node's or a mount's figures to Prometheus, and its health to a load balancer.
// No figure has a label that users choose.
package metrics

import (
	"fmt"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"globalfs/internal/base/inert"
)

const maxScrapes = 4

// Source is a server as it is right now.
type Source interface {
	collect(*sink)
	// problem returns why it does not serve, or "".
	problem() string
}

// Handler serves /metrics and /healthz. It calls look for each request, which gives nil while the server starts.
func Handler(look func() Source) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector(look))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		problem := "it is starting"
		if source := look(); source != nil {
			problem = source.problem()
		}
		if problem != "" {
			http.Error(w, inert.Line(problem), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	return mux
}

type collector func() Source

// Describe is silent, as the figures depend on which parts have started.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	if source := c(); source != nil {
		source.collect(&sink{out: out})
	}
}

type sink struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (s *sink) with(label, value string) *sink { return &sink{s.out, prometheus.Labels{label: value}} }

func (s *sink) add(kind prometheus.ValueType, name, help string, value int64) {
	s.out <- prometheus.MustNewConstMetric(prometheus.NewDesc("globalfs_"+name, help, nil, s.labels), kind, float64(value))
}

func (s *sink) gauge(name, help string, value int64) { s.add(prometheus.GaugeValue, name, help, value) }

func (s *sink) counter(name, help string, value int64) {
	s.add(prometheus.CounterValue, name+"_total", help, value)
}

func (s *sink) flag(name, help string, set bool) {
	var value int64
	if set {
		value = 1
	}
	s.gauge(name, help, value)
}
