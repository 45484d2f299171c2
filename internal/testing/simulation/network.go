package simulation

import (
	"context"
	"errors"
	"slices"
	"time"

	"globalfs/internal/testing/simulation/schedule"
	"globalfs/metareplica"
	"globalfs/partition"
)

// endpoint is a machine. A message is for the process that runs on it when the message is sent.
type endpoint struct {
	number  int
	region  partition.ID
	process *schedule.Process
	arrival []time.Duration // of the last message to each endpoint, which the next does not overtake
}

// network is the faults that are under way.
type network struct {
	endpoints int
	troubles  []*trouble
}

// trouble befalls the messages between some endpoints, each with a chance in percent.
type trouble struct {
	between                  func(from, to *endpoint) bool
	loss, duplication, delay int
	longestDelay             time.Duration
}

func (w *world) newEndpoint(region partition.ID) *endpoint {
	w.network.endpoints++
	return &endpoint{number: w.network.endpoints - 1, region: region, process: w.NewProcess()}
}

func (w *world) addTrouble(t *trouble, lasting time.Duration) {
	w.network.troubles = append(w.network.troubles, t)
	w.fate.After(lasting, func() {
		w.network.troubles = slices.DeleteFunc(w.network.troubles, func(other *trouble) bool { return other == t })
	})
}

func (w *world) send(from, to *endpoint, arrive func()) { w.sendLate(from, to, 0, arrive) }

func (w *world) sendLate(from, to *endpoint, lag time.Duration, arrive func()) {
	delay := lag + w.between(100*time.Microsecond, 500*time.Microsecond)
	if from.region != to.region {
		delay += w.plan.wanDelay + w.plan.wanDelay*time.Duration(from.region+to.region)/8
	}
	for len(from.arrival) <= to.number {
		from.arrival = append(from.arrival, 0)
	}
	delay = max(delay, from.arrival[to.number]-w.Now())
	from.arrival[to.number] = w.Now() + delay
	for _, t := range w.network.troubles {
		if !t.between(from, to) {
			continue
		}
		if w.random.IntN(100) < t.loss {
			return
		}
		if w.random.IntN(100) < t.duplication {
			to.process.After(delay+w.between(0, t.longestDelay), arrive)
		}
		if w.random.IntN(100) < t.delay {
			delay += w.between(0, t.longestDelay)
		}
	}
	to.process.After(delay, arrive)
}

func (w *world) isCut(from, to *endpoint) bool {
	return slices.ContainsFunc(w.network.troubles, func(t *trouble) bool { return t.loss == 100 && t.between(from, to) })
}

var errNoAnswer = errors.New("no answer")

// method is one of a replica's calls.
type method[Request, Reply any] func(*metareplica.Replica, context.Context, *Request) (*Reply, error)

// call sends a request, and waits for the first reply to it.
func call[Request, Reply any](from *endpoint, to *node, serve method[Request, Reply], request *Request, limit time.Duration) (*Reply, error) {
	w := to.world
	if to.process.Dead() {
		w.Sleep(20 * time.Millisecond)
		return nil, errNoAnswer
	}
	var answer struct {
		reply *Reply
		err   error
		came  bool
	}
	w.send(from, to.endpoint, func() {
		to.process.Go(func() {
			reply, err := serve(to.replica, context.Background(), request)
			w.send(to.endpoint, from, func() {
				if !answer.came {
					answer.reply, answer.err, answer.came = reply, err, true
				}
			})
		})
	})
	if !w.Wait(w.Now()+limit, func() bool { return answer.came }) {
		return nil, errNoAnswer
	}
	return answer.reply, answer.err
}
