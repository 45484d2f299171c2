package simulation

import (
	"math"
	"reflect"
	"runtime"
	"time"

	"globalfs/internal/testing/simulation/history"
	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// A fault starts now and lasts for a time. It returns the regions that it disturbs within.
type fault func(w *world, lasting time.Duration) []partition.ID

var faultKinds = []fault{
	cutNode, cutLink, cutRegion, cutRegion, badWAN, badNetwork,
	pauseNode, slowNode, freezeDisk, freezeDisk, shrinkBudget, crashNode, crashNode, cutRegionsPower, cutAllPower, restartCutOff,
	cutClient, cutClient, pauseClient, crashClient,
}

// armFaults starts some faults at random times, and others right after something that they may upset.
func (w *world) armFaults() {
	for range w.plan.faults {
		inject := func() {
			longest := pick(w, time.Second, 5*time.Second, 2*w.plan.duration)
			w.inject(faultKinds[pick(w, w.plan.mix...)], w.between(0, longest))
		}
		w.fate.After(w.between(0, w.plan.duration/pick(w, time.Duration(1), 8)), func() {
			if w.oneIn(3) {
				inject()
			} else {
				w.ambush(pick(w, writtenBack, prepared, checkpointTaken, appended), inject)
			}
		})
	}
	// These outlast the replicas' patience only if they start early, and at the right moment.
	switch dice := w.random.IntN(3); {
	case w.plan.faults == 0:
	case dice == 0:
		w.ambush(writtenBack, func() { w.inject(pick(w, cutClient, pauseClient), w.between(33*time.Second, time.Minute)) })
	case dice == 1:
		w.ambush(farVote, func() { w.inject(cutParticipant, w.between(9*time.Second, 25*time.Second)) })
	default:
		w.ambush(appended, func() { w.inject(pick(w, cutNode, crashNode), w.plan.duration/2) })
	}
}

// inject starts a fault that ends with the work at the latest.
func (w *world) inject(start fault, lasting time.Duration) {
	if lasting = min(lasting, w.commons.workEnd-w.Now()); lasting < 0 {
		return
	}
	within := start(w, lasting)
	w.note("%s within %v for %v", runtime.FuncForPC(reflect.ValueOf(start).Pointer()).Name(), within, lasting)
	w.history.Disturbances = append(w.history.Disturbances, history.Disturbance{From: w.Now(), To: w.Now() + lasting, Regions: within})
}

// cutAround loses all messages into a set of machines, or out of it, or both.
func (w *world) cutAround(inside func(*endpoint) bool, lasting time.Duration) {
	inward, outward := !w.oneIn(4), true
	if inward {
		outward = !w.oneIn(3)
	}
	w.addTrouble(&trouble{loss: 100, between: func(from, to *endpoint) bool {
		return inside(from) != inside(to) && (inward && inside(to) || outward && inside(from))
	}}, lasting)
}

func (w *world) isolate(e *endpoint, lasting time.Duration) []partition.ID {
	w.cutAround(func(other *endpoint) bool { return other == e }, lasting)
	return []partition.ID{e.region}
}

func (w *world) allRegions() (ids []partition.ID) {
	for _, r := range w.regions {
		ids = append(ids, r.id)
	}
	return ids
}

// someNode favours those without which their region goes on.
func (w *world) someNode() *node {
	if n := pick(w, w.nodes...); len(w.regionOf(n.region).nodes) >= 3 {
		return n
	}
	return pick(w, w.nodes...)
}

func cutNode(w *world, lasting time.Duration) []partition.ID {
	return w.isolate(w.someNode().endpoint, lasting)
}

func cutLink(w *world, lasting time.Duration) []partition.ID {
	a, b := pick(w, w.nodes...), pick(w, w.nodes...)
	w.addTrouble(&trouble{loss: 100, between: func(from, to *endpoint) bool { return from == a.endpoint && to == b.endpoint }}, lasting)
	return []partition.ID{a.region, b.region}
}

func cutRegion(w *world, lasting time.Duration) []partition.ID {
	id := pick(w, w.regions...).id
	w.cutAround(func(e *endpoint) bool { return e.region == id }, lasting)
	return nil
}

// cutParticipant cuts off a region whose vote the latest move needs, and collects where that move goes.
func cutParticipant(w *world, lasting time.Duration) []partition.ID {
	w.cutAround(func(e *endpoint) bool { return e.region == w.commons.voter }, lasting)
	w.fate.After(time.Second, func() { w.startCollection(w.commons.destination) })
	return nil
}

func (w *world) badWeather(between func(from, to *endpoint) bool, lasting time.Duration) {
	w.addTrouble(&trouble{
		between: between, loss: pick(w, 0, 3, 20), duplication: pick(w, 0, 10), delay: pick(w, 5, 50),
		longestDelay: pick(w, 10*time.Millisecond, 300*time.Millisecond, 3*time.Second),
	}, lasting)
}

func badWAN(w *world, lasting time.Duration) []partition.ID {
	w.badWeather(func(from, to *endpoint) bool { return from.region != to.region }, lasting)
	return nil
}

func badNetwork(w *world, lasting time.Duration) []partition.ID {
	w.badWeather(func(_, _ *endpoint) bool { return true }, lasting)
	return w.allRegions()
}

func pauseNode(w *world, lasting time.Duration) []partition.ID {
	n := pick(w, w.nodes...)
	n.process.PauseFor(lasting)
	return []partition.ID{n.region}
}

func slowNode(w *world, lasting time.Duration) []partition.ID {
	n := pick(w, w.nodes...)
	slowed := pick(w, &n.writeTime, &n.applyTime)
	*slowed += time.Second
	w.fate.After(lasting, func() { *slowed -= time.Second })
	return []partition.ID{n.region}
}

func freezeDisk(w *world, lasting time.Duration) []partition.ID {
	n := w.someNode()
	n.frozenUntil = max(n.frozenUntil, w.Now()+lasting)
	return []partition.ID{n.region}
}

// shrinkBudget has the others hear that a node has no memory to spare.
func shrinkBudget(w *world, lasting time.Duration) []partition.ID {
	small := w.someNode()
	tell := func(budget int64) {
		for _, n := range w.nodes {
			n.replica.Hear(&metawire.Gossip{Offer: &metawire.Offer{Node: int64(small.self.ID), Budget: budget, Used: 1}})
		}
	}
	tell(1)
	w.fate.After(lasting, func() { tell(math.MaxInt64) })
	return []partition.ID{small.region}
}

func (w *world) restart(nodes []*node, power bool, within time.Duration) {
	for _, n := range nodes {
		if n.crash(power) {
			w.fate.After(w.between(within/2, within), n.start)
		}
	}
}

func crashNode(w *world, lasting time.Duration) []partition.ID {
	n := w.someNode()
	w.restart([]*node{n}, !w.oneIn(4), lasting)
	return []partition.ID{n.region}
}

func cutRegionsPower(w *world, lasting time.Duration) []partition.ID {
	r := pick(w, w.regions...)
	w.restart(r.nodes, true, lasting)
	return []partition.ID{r.id}
}

func cutAllPower(w *world, lasting time.Duration) []partition.ID {
	w.restart(w.nodes, true, min(lasting, time.Second))
	return w.allRegions()
}

// restartCutOff has the neighbour's region come back from a power cut without the WAN.
func restartCutOff(w *world, lasting time.Duration) []partition.ID {
	r, down := w.regionOf(w.commons.private.partition), lasting/100
	w.cutAround(func(e *endpoint) bool { return e.region == r.id }, lasting)
	w.restart(r.nodes, true, down)
	w.history.Disturbances = append(w.history.Disturbances, history.Disturbance{From: w.Now(), To: w.Now() + down, Regions: []partition.ID{r.id}})
	return nil
}
