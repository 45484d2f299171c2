package fleet

import (
	"context"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/wire/blockwire"
)

const (
	// Settlements gather for this long, so that a stream of puts costs few calls.
	settleDelay = 20 * time.Millisecond
	// More are dropped. A node treats a receipt that is never settled as if every other copy had failed.
	maxSettlements = 8192
)

// receipt is a node's note that it holds blocks whose other copies are still being made.
type receipt struct {
	holder *Member
	number int64
}

// settle tells the holder, in the background, who went without a copy.
func (r receipt) settle(missed []*blockwire.Creditor) {
	m := r.holder
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.settlements) < maxSettlements {
		m.settlements = append(m.settlements, &blockwire.Settlement{Receipt: r.number, Missed: missed})
	}
	if !m.settling {
		m.settling = m.fleet.background(m.sendSettlements)
	}
}

func (m *Member) sendSettlements() {
	for {
		pace.Sleep(m.fleet.life, settleDelay)
		m.mu.Lock()
		request := &blockwire.SettleRequest{Settlements: m.settlements}
		m.settlements, m.settling = nil, len(m.settlements) > 0
		m.mu.Unlock()
		if len(request.Settlements) == 0 {
			return
		}
		ctx, cancel := context.WithTimeout(m.fleet.life, m.limits.silent)
		_, _ = blockwire.Settle.Call(ctx, m.control, request) // if it is lost, the receipts expire
		cancel()
	}
}
