package multicast

import (
	"log/slog"
	"testing"

	"globalfs/internal/cluster/config"
)

// BenchmarkCommit times a payload from Propose to Apply, on three nodes that share this machine's disk.
func BenchmarkCommit(b *testing.B) {
	for _, test := range []struct {
		name     string
		storage  config.Storage
		ring     Ring
		node     int
		together int
	}{
		{"regional/leader", config.StorageSync, Regional, 0, 1},
		{"regional/follower", config.StorageSync, Regional, 1, 1},
		{"regional/leader/async", config.StorageAsync, Regional, 0, 1},
		{"regional/leader/x64", config.StorageSync, Regional, 0, 64},
		{"regional/follower/x64", config.StorageSync, Regional, 1, 64},
		{"global/leader", config.StorageSync, Global, 0, 1},
	} {
		b.Run(test.name, func(b *testing.B) {
			members := newCluster(b, 3)
			for _, m := range members {
				s := m.settings
				s.Cluster.Now().Storage = test.storage
				m.settings = Config{Cluster: s.Cluster, Self: s.Self, Dir: s.Dir, Credentials: s.Credentials, CheckpointBytes: 1 << 40, Log: slog.New(slog.DiscardHandler)}
			}
			start(members...)
			leader, others := leaderOf(Regional, members...)
			m, payload := append([]*member{leader}, others...)[test.node], make([]byte, 200)
			m.commit(Global, "first")
			b.ReportAllocs()
			for proposed := len(m.journal.contents()); b.Loop(); {
				must(0, m.Propose(test.ring, payload))
				for proposed++; proposed-len(m.journal.contents()) >= test.together; {
					<-m.journal.applied
				}
			}
		})
	}
}
